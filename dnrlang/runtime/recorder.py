"""Stands between the searches and the outside: replays what the journal has, and records the rest.

A run is deterministic given its power flows and shots, so resuming is just running it again. A
search that has changed since may leave the journal's track, and then starts from all its labels.
"""

from collections.abc import Callable, Mapping
from functools import cached_property

from dnrlang.grid.flow import DIVERGED, Flow, Oracle
from dnrlang.grid.topology import Configuration
from dnrlang.problem.problem import Problem
from dnrlang.problem.solutions import Labels, solve_levels
from dnrlang.quantum.register import Register
from dnrlang.searches.context import Bound, Round
from dnrlang.store.checksums import Record
from dnrlang.store.journal import Journal
from dnrlang.store.records import circuit_record, flow_of, flow_record

# Takes a circuit's place in the run, and its round.
CircuitRunner = Callable[[int, Round], Mapping[int, int]]

# Shots are of use to any circuit that agrees in these.
_REGISTER_KEYS = "window", "round", "base", "ties", "widths"


class OffTrackError(Exception):
    """The search no longer does what the journal says that it did."""


class NoMoreCircuitsError(Exception):
    """Off the journal's track no job is bought: one that is pending would be taken for it."""


class Recorder:
    def __init__(
        self,
        problem: Problem,
        journal: Journal,
        make_oracle: Callable[[], Oracle],
        make_runner: Callable[[], CircuitRunner],
    ) -> None:
        self._problem = problem
        self._journal = journal
        self._make_oracle = make_oracle
        self._make_runner = make_runner
        links_of = problem.graph.links_of
        solves = sorted(journal.of_type("solve"), key=lambda record: record["solves"])
        self._solves = {links_of(record["open"]): record for record in solves}
        self._solve_number = {record["solves"]: links_of(record["open"]) for record in solves}
        self._checks = {links_of(record["open"]): record for record in journal.of_type("check")}
        self._recorded = {kind: journal.of_type(kind) for kind in ("circuit", "pool", "window")}
        self._latest: tuple[Configuration, Flow] | None = None
        self.is_off_track = False
        self._begin()

    def _begin(self) -> None:
        self._reached = dict.fromkeys(self._recorded, 0)
        self.labels = Labels(self._problem, self._solve, self._on_solve, self._solve_afresh)
        self.shots = 0
        self.circuits_at_improvement: list[int] = []
        self.discarded_weight = 0.0

    @property
    def circuits(self) -> int:
        return self._reached["circuit"]

    @cached_property
    def oracle(self) -> Oracle:
        return self._make_oracle()

    def check_all_replayed(self) -> None:
        is_behind = self.circuits < len(self._recorded["circuit"])
        if not self.is_off_track and (is_behind or any(c not in self.labels for c in self._solves)):
            raise OffTrackError

    def take_all_labels(self) -> None:
        """Start again, with all that the journal has counted as done."""
        self.is_off_track = True
        self._begin()
        self._reached = {kind: len(records) for kind, records in self._recorded.items()}
        self.shots = sum(sum(record["counts"]) for record in self._recorded["circuit"])
        for configuration, record in list(self._solves.items()):
            self.labels.search = record["search"]
            self.labels.get(configuration)
        best, has_arrays = self.labels.best, any("currents_kva" in r for r in self._solves.values())
        if best and has_arrays and best.flow.currents_kva is None:
            self.labels.best = best._replace(flow=self._solve_afresh(best.configuration))

    def checks(self) -> Labels:
        """Return a separate count, for the power flows of the switching plan."""

        def solve(configuration: Configuration) -> Flow:
            if record := self._checks.get(configuration):
                return flow_of(record)
            if configuration in self.labels:
                return label.flow if (label := self.labels.get(configuration)) else DIVERGED
            return self._solve_afresh(configuration)

        def record(configuration: Configuration, flow: Flow, _: bool) -> None:
            if configuration not in self.labels and configuration not in self._checks:
                self._record_flow("check", configuration, flow.without_arrays(), {})

        return Labels(self._problem, solve, record)

    def sample(self, round: Round) -> Mapping[int, int]:
        graph, index = self._problem.graph, self.circuits
        if index < len(self._recorded["circuit"]):
            record, now = self._recorded["circuit"][index], circuit_record(graph, round, {})
            if any(record[key] != now[key] for key in _REGISTER_KEYS):
                raise OffTrackError
        else:
            if self.is_off_track and self._journal.of_type("job"):
                raise NoMoreCircuitsError
            record = circuit_record(graph, round, self._run_circuit(index, round))
        self._record("circuit", record)
        self.shots += sum(record["counts"])
        self.discarded_weight = max(self.discarded_weight, record["discarded_weight"])
        return dict(zip(record["codes"], record["counts"]))

    def pooled(self, size: int) -> None:
        self._record("pool", {"size": size})

    def window_started(self, register: Register) -> None:
        ties = self._problem.graph.ids(register.ties)
        self._record(
            "window", {"ties": ties, "qubits": register.qubits, "solves": self.labels.solves}
        )

    def bounded(self, stage: int, bound: Bound) -> None:
        self._journal.append({"type": "bound", "stage": stage, **bound._asdict()})

    def recall(self, stage: int) -> Bound | None:
        for configuration, record in list(self._solves.items()):
            if record["search"] == self.labels.search:
                self.labels.get(configuration)
        own = [record for record in self._journal.of_type("bound") if record["stage"] == stage]
        if not own:
            return None
        bound = Bound(*(own[-1][name] for name in Bound._fields))
        return bound._replace(assumptions=tuple(bound.assumptions))

    @cached_property
    def _run_circuit(self) -> CircuitRunner:
        return self._make_runner()

    def _solve(self, configuration: Configuration) -> Flow:
        # A record that was lost leaves a gap in the numbers, and is simply solved again.
        expected = self._solve_number.get(self.labels.solves + len(self._problem.levels))
        if not self.is_off_track and expected not in (None, configuration):
            raise OffTrackError
        record = self._solves.get(configuration)
        return flow_of(record) if record else self._solve_afresh(configuration)

    def _solve_afresh(self, configuration: Configuration) -> Flow:
        if self._latest is None or self._latest[0] != configuration:
            self._latest = configuration, solve_levels(self._problem, self.oracle, configuration)
        return self._latest[1]

    def _on_solve(self, configuration: Configuration, flow: Flow, improved: bool) -> None:
        self.circuits_at_improvement += [self.circuits] * improved
        extra = {"solves": self.labels.solves, "search": self.labels.search, "improved": improved}
        if configuration not in self._solves:
            record = self._record_flow("solve", configuration, flow, extra)
            if self._solve_number:  # only a resumed run can come to start again
                self._solves[configuration] = record

    def _record_flow(
        self, kind: str, configuration: Configuration, flow: Flow, extra: Record
    ) -> Record:
        opened = self._problem.graph.ids(configuration)
        self._journal.append(record := {"type": kind, "open": opened, **extra, **flow_record(flow)})
        return record

    def _record(self, kind: str, record: Record) -> None:
        if self._reached[kind] >= len(self._recorded[kind]):
            self._journal.append({"type": kind} | record)
            # Only what starting again would ask for: a long run's angles would fill the memory.
            self._recorded[kind].append({"counts": [sum(record.get("counts", ()))]})
        self._reached[kind] += 1
