"""Bounds the least possible loss from below, and improves the incumbent until the two meet."""

import math
import time
from collections.abc import Callable
from contextlib import closing
from typing import Literal, NamedTuple

from dnrlang.bound.arcs import Arcs
from dnrlang.bound.one_tree import ASSUMED_CAP_PU
from dnrlang.bound.relaxation import Relaxation
from dnrlang.bound.solver import Solver
from dnrlang.grid.branch_flow import BranchFlowData
from dnrlang.grid.formats import branch_flow_data
from dnrlang.grid.topology import Configuration
from dnrlang.searches.context import Bound, Session, StopReason, gap_between_percent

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


class Proof(NamedTuple):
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

    @property
    def gap_percent(self) -> float | None:
        if self.lower_bound_kw is None or self.loss_kw is None:
            return None
        return gap_between_percent(self.lower_bound_kw, self.loss_kw)


def proving(session: Session, *, gap_percent: float, time_s: float) -> StopReason:
    """Run `prove` as a stage. One that ended before is taken as it ended, whatever the clock."""
    stage, earlier = session.stage, session.bench.recall(session.stage)

    def keep(proof: Proof) -> None:
        known = [bound for bound in (session.bound, earlier) if bound and bound.lower_bound_kw]
        kept = max(known, key=lambda bound: bound.lower_bound_kw or 0, default=None)
        if (
            kept
            and not proof.infeasible
            and (kept.lower_bound_kw or 0) > (proof.lower_bound_kw or 0)
        ):
            proof = proof._replace(lower_bound_kw=kept.lower_bound_kw, assumptions=kept.assumptions)
        session.bound = Bound(proof.lower_bound_kw, proof.gap_percent, *proof[2:])
        session.bench.bounded(stage, session.bound)

    if earlier and earlier.ending:
        session.bound = earlier
    else:
        data = branch_flow_data(session.problem.graph)
        keep(prove(session, data, gap_percent=gap_percent, time_s=time_s, report=keep))
    assert session.bound is not None
    return StopReason(str(session.bound.ending))


def prove(
    session: Session,
    data: BranchFlowData,
    *,
    gap_percent: float,
    time_s: float,
    report: Callable[[Proof], None],
    cpu_clock: bool = False,
) -> Proof:
    """Search until the gap is closed or the time is up.

    `report` and all power flows run in the caller's thread. Whatever is raised there, Ctrl-C
    included, stops SCIP and passes on, after one last report.
    """
    search = _Search(session, gap_percent, time_s, report, cpu_clock)
    try:
        ending = search.run(Arcs(session.problem, data))
    except BaseException:
        search.tell()
        raise
    return search.proof(ending)


class _Search:
    def __init__(
        self,
        session: Session,
        gap_percent: float,
        time_s: float,
        report: Callable[[Proof], None],
        cpu_clock: bool,
    ) -> None:
        self._session, self._report, self._cpu_clock = session, report, cpu_clock
        self._gap, self._time_s = gap_percent / 100, time_s
        self._clock = time.process_time if cpu_clock else time.monotonic
        self._started, self._next_report_s = self._clock(), 0.0
        self._bound_kw = 0.0
        # Not read from the incumbent, which is chosen by a rounded loss.
        self._loss_kw = math.inf
        self._assumes_cap = False
        self._told: Proof | None = None

    def run(self, arcs: Arcs) -> Ending:
        labels = self._session.labels
        for configuration in [one.configuration for one in labels] or [self._session.problem.start]:
            self._confirm(configuration)
        ending = None
        while not ending:
            ending = self._ending() or self._solve(arcs)
        return ending

    def proof(self, ending: Ending | None = None) -> Proof:
        loss_kw, bound_kw = self._loss_kw, min(self._bound_kw, self._loss_kw)
        is_known = 0 < bound_kw < math.inf or ending == "proven_optimal"
        assumed = f"No bus is above {ASSUMED_CAP_PU:g} pu."
        return Proof(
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
            return "infeasible" if self._session.labels.best else "initialization_failed"
        if self._session.out_of_labels:
            return "label_cap"
        return "time_limit" if self._spent_s >= self._time_s else None

    def _check_time(self) -> None:
        if self._spent_s >= self._time_s:
            raise TimeoutError

    def _confirm(self, configuration: Configuration) -> None:
        label = self._session.labels.get(configuration)
        if label and not label.violation_pu:
            self._loss_kw = min(self._loss_kw, label.flow.loss_kw)

    def _raise_bound(self, solver: Solver, relaxation: Relaxation) -> None:
        # A power flow that does not converge rules nothing out, so such a bound stays in force.
        undecided = self._session.labels.undecided
        doubts_kw = (kw for each, kw in solver.excluded_kw.items() if each in undecided)
        if (bound_kw := min([solver.bound_kw, *doubts_kw])) > self._bound_kw:
            self._bound_kw, self._assumes_cap = bound_kw, relaxation.assumes_cap

    def _solve(self, arcs: Arcs) -> Ending | None:
        """Run SCIP once. Returns None if it is to start again, under a much lower ceiling."""
        session, ceiling_kw = self._session, self._loss_kw
        try:
            relaxation = Relaxation(session.problem, arcs, ceiling_kw, self._check_time)
        except TimeoutError:
            return "time_limit"
        solver = Solver(relaxation, self._cutoff_kw)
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
