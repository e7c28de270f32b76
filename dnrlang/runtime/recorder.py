"""Stands between the searches and the outside: replays what the journal has, and records the rest.

A run is deterministic given its power flows and shots, so resuming is just running it again.
"""

from collections.abc import Callable, Mapping
from functools import cached_property

from dnrlang.diagnostics import DnrError
from dnrlang.grid.flow import Flow, Oracle
from dnrlang.grid.topology import Configuration
from dnrlang.method.decoder.widths import Register
from dnrlang.method.labels import Labels, solve_levels
from dnrlang.method.problem import Problem
from dnrlang.method.session import Round
from dnrlang.runtime.store.journal import Journal, Record
from dnrlang.runtime.store.records import circuit_record, flow_of, flow_record

# Takes a circuit's place in the run, and its round.
CircuitRunner = Callable[[int, Round], Mapping[int, int]]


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
        self._flows = {
            problem.graph.links_of(record["open"]): flow_of(record)
            for record in journal.of_type("check") + journal.of_type("solve")
        }
        self._recorded = {kind: journal.of_type(kind) for kind in ("circuit", "pool", "window")}
        self._reached = dict.fromkeys(self._recorded, 0)
        self.labels = Labels(problem, self._solve, self._on_solve, self._solve_afresh)
        self._latest: tuple[Configuration, Flow] | None = None
        self.shots = 0
        self.circuits_at_improvement: list[int] = []
        self.discarded_weight = 0.0

    @property
    def circuits(self) -> int:
        return self._reached["circuit"]

    def checks(self) -> Labels:
        """Return a separate count, for the power flows of the switching plan."""

        def solve(configuration: Configuration) -> Flow:
            known = self.labels.get(configuration) if configuration in self.labels else None
            return known.flow if known else self._solve(configuration)

        def record(configuration: Configuration, flow: Flow, _: bool) -> None:
            if configuration not in self.labels:
                self._record_flow("check", configuration, flow.without_arrays(), {})

        return Labels(self._problem, solve, record)

    def sample(self, round: Round) -> Mapping[int, int]:
        graph, index = self._problem.graph, self.circuits
        if index < len(self._recorded["circuit"]):
            record = self._recorded["circuit"][index]
            now = circuit_record(graph, round, {})
            if any(
                record[key] != now[key] for key in ("window", "round", "base", "ties", "widths")
            ):
                raise DnrError(
                    f"circuit {index + 1} no longer comes out as recorded: resume with the "
                    "library versions that the journal's first line names"
                )
        else:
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

    @cached_property
    def oracle(self) -> Oracle:
        return self._make_oracle()

    @cached_property
    def _run_circuit(self) -> CircuitRunner:
        return self._make_runner()

    def _solve(self, configuration: Configuration) -> Flow:
        return self._flows.get(configuration) or self._solve_afresh(configuration)

    def _solve_afresh(self, configuration: Configuration) -> Flow:
        if self._latest is None or self._latest[0] != configuration:
            self._latest = configuration, solve_levels(self._problem, self.oracle, configuration)
        return self._latest[1]

    def _on_solve(self, configuration: Configuration, flow: Flow, improved: bool) -> None:
        self.circuits_at_improvement += [self.circuits] * improved
        extra = {"solves": self.labels.solves, "search": self.labels.search, "improved": improved}
        self._record_flow("solve", configuration, flow, extra)

    def _record_flow(
        self, kind: str, configuration: Configuration, flow: Flow, extra: Record
    ) -> None:
        if configuration not in self._flows:
            opened = self._problem.graph.ids(configuration)
            self._journal.append({"type": kind, "open": opened, **extra, **flow_record(flow)})

    def _record(self, kind: str, record: Record) -> None:
        if self._reached[kind] >= len(self._recorded[kind]):
            self._journal.append({"type": kind} | record)
        self._reached[kind] += 1
