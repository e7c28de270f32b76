"""Stands between the searches and the outside: replays what the journal has, and records the rest.

A run is deterministic given its power flows and shots, so resuming is just running it again. A
search that has changed since may diverge from the journal, and then starts from all its solutions.
"""

from collections.abc import Callable, Mapping
from functools import cached_property

from dnrlang.backends.backend import CircuitRunner
from dnrlang.network.topology import Configuration
from dnrlang.powerflow.flow import DIVERGED
from dnrlang.problem.evaluator import Evaluator
from dnrlang.problem.solution import Solution
from dnrlang.problem.solutions import SolutionCache
from dnrlang.quantum.ansatz.ideal import IdealState
from dnrlang.quantum.register import Register
from dnrlang.quantum.round import Round
from dnrlang.searches.context import LowerBound, NoMoreCircuitsError
from dnrlang.store.journal import Journal
from dnrlang.store.records import (
    AnyRecord,
    BoundRecord,
    CheckRecord,
    CircuitRecord,
    JobRecord,
    PoolRecord,
    SolveRecord,
    WindowRecord,
    circuit_record,
    flow_of,
    flow_record,
)

# Shots are of use to any circuit that agrees in these.
_REGISTER_KEYS = "window", "round", "base", "ties", "widths"


class ReplayDivergedError(Exception):
    """The search no longer does what the journal says that it did."""


class Recorder:
    """It is the searches' `Sampler` and `Checkpoint`, and it makes their solutions."""

    def __init__(
        self,
        evaluator: Evaluator,
        journal: Journal,
        make_runner: Callable[[], CircuitRunner],
        on_counts: Callable[[Mapping[int, int], Round], None] | None = None,
    ) -> None:
        self._evaluator, self._graph = evaluator, evaluator.problem.graph
        self._journal = journal
        self._make_runner, self._on_counts = make_runner, on_counts
        links_of = self._graph.links_of
        solves = sorted(journal.of_type(SolveRecord), key=lambda record: record["solves"])
        self._solves = {links_of(record["open"]): record for record in solves}
        self._solve_number = {record["solves"]: links_of(record["open"]) for record in solves}
        self._checks = {links_of(record["open"]): record for record in journal.of_type(CheckRecord)}
        self._circuits = journal.of_type(CircuitRecord)
        # Of the records that only their order identifies, how many the journal has.
        self._recorded: dict[type, int] = {
            kind: len(journal.of_type(kind)) for kind in (CircuitRecord, PoolRecord, WindowRecord)
        }
        self.shots = sum(sum(record["counts"]) for record in self._circuits)
        self.has_diverged = False
        self._begin()

    def _begin(self) -> None:
        self._reached = dict.fromkeys(self._recorded, 0)
        self._windows = 0
        self.solutions = SolutionCache(self._evaluator, self._solve, self._on_solve)
        self.circuits_at_improvement: list[int] = []
        self.discarded_weight = 0.0

    @property
    def circuits(self) -> int:
        return self._reached[CircuitRecord]

    def check_all_replayed(self) -> None:
        is_behind = self.circuits < len(self._circuits)
        if not self.has_diverged and (
            is_behind or any(c not in self.solutions for c in self._solves)
        ):
            raise ReplayDivergedError

    def take_all_solutions(self) -> None:
        """Start again, with all that the journal has counted as done."""
        self.has_diverged = True
        self._begin()
        self._reached = self._recorded.copy()
        for configuration, record in list(self._solves.items()):
            self.solutions.search = record["search"]
            self.solutions.get(configuration)
        best = self.solutions.best
        has_arrays = any("currents_kva" in record for record in self._solves.values())
        if best and has_arrays and best.flow.currents_kva is None:
            self.solutions.best = self._evaluator.solve(best.configuration)

    def checks(self) -> SolutionCache:
        """Return a separate count, for the power flows of the switching plan."""

        def solve(configuration: Configuration) -> Solution:
            if record := self._checks.get(configuration):
                return self._recalled(configuration, record)
            if configuration in self.solutions:
                return self.solutions.get(configuration) or Solution(configuration, DIVERGED)
            return self._evaluator.solve(configuration)

        def record(solution: Solution, _: bool) -> None:
            if not any(solution.configuration in each for each in (self.solutions, self._checks)):
                bare = solution._replace(flow=solution.flow.without_arrays())
                self._journal.add(CheckRecord, self._flow_record(bare))

        return SolutionCache(self._evaluator, solve, record)

    def begin_window(self, register: Register) -> int:
        ties, solves = self._graph.ids(register.ties), self.solutions.solves
        self._record(WindowRecord, WindowRecord(ties=ties, qubits=register.qubits, solves=solves))
        self._windows += 1
        return self._windows - 1

    def sample(self, round: Round) -> Mapping[int, int]:
        if (index := self.circuits) < len(self._circuits):
            record, now = self._circuits[index], circuit_record(self._graph, round, {})
            if any(record.get(key) != now.get(key) for key in _REGISTER_KEYS):
                raise ReplayDivergedError
        else:
            if self.has_diverged and self._journal.of_type(JobRecord):
                raise NoMoreCircuitsError
            if isinstance(round.circuit, IdealState):
                counts: Mapping[int, int] = round.circuit.sample(round.shots, round.seed)
            else:
                counts = self._run_circuit(index, round)
            record = circuit_record(self._graph, round, counts)
            self.shots += sum(record["counts"])
        self._record(CircuitRecord, record)
        self.discarded_weight = max(self.discarded_weight, record["discarded_weight"])
        counts = dict(zip(record["codes"], record["counts"]))
        if self._on_counts:
            self._on_counts(counts, round)
        return counts

    def pooled(self, size: int) -> None:
        self._record(PoolRecord, PoolRecord(size=size))

    def save(self, stage: int, bound: LowerBound) -> None:
        bound_kw, gap_percent, assumptions, ending = bound
        record = BoundRecord(
            stage=stage,
            lower_bound_kw=bound_kw,
            gap_percent=gap_percent,
            assumptions=assumptions,
            ending=ending,
        )
        self._journal.add(BoundRecord, record)

    def recall(self, stage: int) -> LowerBound | None:
        for configuration, solve in list(self._solves.items()):
            if solve["search"] == self.solutions.search:
                self.solutions.get(configuration)
        for record in reversed(self._journal.of_type(BoundRecord)):
            if record["stage"] == stage:
                figures = record["lower_bound_kw"], record["gap_percent"]
                return LowerBound(*figures, tuple(record["assumptions"]), record["ending"])
        return None

    @cached_property
    def _run_circuit(self) -> CircuitRunner:
        return self._make_runner()

    def _solve(self, configuration: Configuration) -> Solution:
        # A record that was lost leaves a gap in the numbers, and is simply solved again.
        levels = len(self._evaluator.problem.levels)
        expected = self._solve_number.get(self.solutions.solves + levels)
        if not self.has_diverged and expected not in (None, configuration):
            raise ReplayDivergedError
        if record := self._solves.get(configuration):
            return self._recalled(configuration, record)
        return self._evaluator.solve(configuration)

    def _recalled(self, configuration: Configuration, record: CheckRecord) -> Solution:
        return self._evaluator.judge(configuration, flow_of(record), record.get("measures", {}))

    def _flow_record(self, solution: Solution) -> CheckRecord:
        open_ids, flow = self._graph.ids(solution.configuration), solution.flow
        if self._evaluator.problem.outage and not self._evaluator.service.is_own_oracle:
            flow = flow.without_arrays()  # all the outages of a real feeder would take gigabytes
        return flow_record(open_ids, flow, solution.measures)

    def _on_solve(self, solution: Solution, improved: bool) -> None:
        self.circuits_at_improvement += [self.circuits] * improved
        if solution.configuration not in self._solves:
            record: SolveRecord = {
                "solves": self.solutions.solves,
                "search": self.solutions.search,
                "improved": improved,
                **self._flow_record(solution),
            }
            self._journal.add(SolveRecord, record)
            if self._solve_number:  # only a resumed run can come to start again
                self._solves[solution.configuration] = record

    def _record(self, kind: type[AnyRecord], record: AnyRecord) -> None:
        self._reached[kind] += 1
        if self._reached[kind] > self._recorded[kind]:
            self._recorded[kind] += 1
            self._journal.add(kind, record)
