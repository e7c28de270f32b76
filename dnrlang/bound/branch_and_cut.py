"""Raises the lower bound and improves the incumbent, in turn, until the two meet."""

import math
import time
from collections.abc import Callable
from contextlib import closing
from typing import Literal, NamedTuple

from dnrlang.bound.arcs import Arcs
from dnrlang.bound.one_tree import ASSUMED_CAP_PU
from dnrlang.bound.relaxation import Relaxation
from dnrlang.bound.solver import ScipSolver
from dnrlang.network.branch_flow import BranchFlowData
from dnrlang.network.topology import Configuration
from dnrlang.problem.solutions import SolutionCache

Ending = Literal[
    "proven_optimal",
    "infeasible",
    "initialization_failed",
    "time_limit",
    "label_cap",
    "solver_failed",
    "not_converged",
]

# Reports come this far apart at first, and later a twentieth of the time spent so far.
_REPORT_S = 0.5
_REPORT_SHARE = 0.05
# The cutoff lies a little inside the gap, so that a rounded gap is within it too.
_SHARE_OF_GAP = 0.99
# A ceiling this much lower makes ranges so much tighter that starting again pays.
_REBUILD_SHARE = 0.5


class Progress(NamedTuple):
    """What is known so far. Only the last one has an ending."""

    lower_bound_kw: float | None
    loss_kw: float | None  # the best that keeps the limits
    assumptions: tuple[str, ...]
    ending: Ending | None = None

    @property
    def proven(self) -> bool:
        return self.ending == "proven_optimal"

    @property
    def infeasible(self) -> bool:
        return self.ending == "infeasible"


def prove(
    solutions: SolutionCache,
    data: BranchFlowData,
    *,
    gap_percent: float,
    time_s: float,
    report: Callable[[Progress], None],
    last_label: float = math.inf,
    cpu_clock: bool = False,
) -> Progress:
    """Search until the gap is closed or the time is up.

    `report` and all power flows run in the caller's thread. Whatever is raised there, Ctrl-C
    included, stops SCIP and passes on, after one last report.
    """
    search = _Search(solutions, last_label, gap_percent, time_s, report, cpu_clock)
    try:
        ending = search.run(Arcs(solutions.problem, data))
    except BaseException:
        search.tell()
        raise
    return search.proof(ending)


class _Search:
    def __init__(
        self,
        solutions: SolutionCache,
        last_label: float,
        gap_percent: float,
        time_s: float,
        report: Callable[[Progress], None],
        cpu_clock: bool,
    ) -> None:
        self._solutions, self._last_label = solutions, last_label
        self._report, self._cpu_clock = report, cpu_clock
        self._gap, self._time_s = gap_percent / 100, time_s
        self._clock = time.process_time if cpu_clock else time.monotonic
        self._started, self._next_report_s = self._clock(), 0.0
        self._bound_kw = 0.0
        # Not read from the incumbent, which is chosen by a rounded loss.
        self._loss_kw = math.inf
        self._assumes_cap = False
        self._told: Progress | None = None

    def run(self, arcs: Arcs) -> Ending:
        solutions = self._solutions
        for configuration in [one.configuration for one in solutions] or [solutions.problem.start]:
            self._confirm(configuration)
        ending = None
        while not ending:
            ending = self._ending() or self._solve(arcs)
        return ending

    def proof(self, ending: Ending | None = None) -> Progress:
        loss_kw, bound_kw = self._loss_kw, min(self._bound_kw, self._loss_kw)
        is_known = 0 < bound_kw < math.inf or ending == "proven_optimal"
        assumed = f"No bus is above {ASSUMED_CAP_PU:g} pu."
        return Progress(
            bound_kw if is_known else None,
            loss_kw if loss_kw < math.inf else None,
            (assumed,) if self._assumes_cap else (),
            ending,
        )

    def tell(self) -> None:
        proof = self.proof()
        if proof.lower_bound_kw is not None and proof != self._told:
            self._told, spent_s = proof, self._spent_s
            self._next_report_s = spent_s + max(_REPORT_S, _REPORT_SHARE * spent_s)
            self._report(proof)

    @property
    def _spent_s(self) -> float:
        return self._clock() - self._started

    @property
    def _cutoff_kw(self) -> float:
        loss_kw = self._loss_kw
        return loss_kw * (1 - _SHARE_OF_GAP * self._gap) if loss_kw < math.inf else loss_kw

    def _ending(self) -> Ending | None:
        if self._bound_kw >= self._cutoff_kw:
            if self._loss_kw < math.inf:
                return "proven_optimal"
            return "infeasible" if self._solutions.best else "initialization_failed"
        if self._solutions.usable >= self._last_label:
            return "label_cap"
        return "time_limit" if self._spent_s >= self._time_s else None

    def _check_time(self) -> None:
        if self._spent_s >= self._time_s:
            raise TimeoutError

    def _confirm(self, configuration: Configuration) -> None:
        solution = self._solutions.get(configuration)
        if solution and not solution.violation_pu:
            self._loss_kw = min(self._loss_kw, solution.flow.loss_kw)

    def _raise_bound(self, solver: ScipSolver, relaxation: Relaxation) -> None:
        # A power flow that does not converge rules nothing out, so such a bound stays in force.
        undecided = self._solutions.undecided
        doubts_kw = (kw for each, kw in solver.excluded_kw.items() if each in undecided)
        if (bound_kw := min([solver.bound_kw, *doubts_kw])) > self._bound_kw:
            self._bound_kw, self._assumes_cap = bound_kw, relaxation.assumes_cap

    def _solve(self, arcs: Arcs) -> Ending | None:
        """Run SCIP once. Returns None if it is to start again, under a much lower ceiling."""
        solutions, ceiling_kw = self._solutions, self._loss_kw
        try:
            relaxation = Relaxation(
                solutions.evaluator.relaxed_problem, arcs, ceiling_kw, self._check_time
            )
        except TimeoutError:
            return "time_limit"
        solver = ScipSolver(relaxation, self._cutoff_kw)
        found = solver.configurations(self._time_s - self._spent_s, cpu_clock=self._cpu_clock)
        with closing(found):
            for configuration in found:
                if configuration is not None:
                    self._confirm(configuration)
                    solver.cutoff_kw = self._cutoff_kw
                self._raise_bound(solver, relaxation)
                if ending := self._ending():
                    return ending
                if self._loss_kw < _REBUILD_SHARE * ceiling_kw:
                    return None
                if self._spent_s >= self._next_report_s:
                    self.tell()
        self._raise_bound(solver, relaxation)
        failure: Ending = "not_converged" if solver.is_exhausted else "solver_failed"
        return self._ending() or ("time_limit" if solver.is_out_of_time else failure)
