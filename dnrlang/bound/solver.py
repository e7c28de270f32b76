"""Runs SCIP on the relaxation, in a thread of its own.

SCIP never accepts a solution. Each configuration that it reaches goes to the caller, who solves
its power flow and answers with the cutoff, and is then cut off. So the search ends when nothing is
left below the cutoff, whether or not the cones are exact.

The caller's thread does all but SCIP's own work, so its signal handlers run at once.
"""

import math
import threading
from collections import Counter
from collections.abc import Callable, Generator
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any

import numpy as np
from pyscipopt import Conshdlr
from pyscipopt.scip import PY_SCIP_PARAMSETTING as SCIP_PARAMSETTING
from pyscipopt.scip import PY_SCIP_RESULT as SCIP_RESULT

from dnrlang.bound.cones import ConeCutter
from dnrlang.bound.relaxation import Relaxation
from dnrlang.network.radial import spanning_configuration
from dnrlang.network.topology import Configuration, Tree

# SCIP keeps its rows to 1e-6, so it prunes this much higher than asked, and is believed this
# much lower than it says.
_SAFETY = 1e-5
_POLL_S = 0.1
_WAIT_AT_EXIT_S = 1.0
# A node is left to branching once its cones miss by less than this share of its gap to the cutoff.
_TOLERATED_SHARE = 0.1
_MAX_ROUNDS_PER_CONFIGURATION = 30
_NODES_PER_ROUNDING = 50

_SETTINGS: dict[str, bool | float | str] = {
    "misc/catchctrlc": False,
    # SCIP does not see the cones, so it may not argue from the objective or from symmetry.
    "misc/allowstrongdualreds": False,
    "misc/allowweakdualreds": False,
    "misc/usesymmetry": 0,
    "constraints/components/maxprerounds": 0,
    "constraints/components/propfreq": -1,
    "presolving/maxrestarts": 0,
    "estimation/restarts/restartpolicy": "n",
    "conflict/enable": False,
    # Strong branching would take half the time.
    "branching/relpscost/maxreliable": 1.0,
    "branching/relpscost/initcand": 10,
    # Rows that are left out of the first LP come in wherever they are broken.
    "constraints/linear/sepafreq": 1,
    "constraints/varbound/sepafreq": 1,
    "separating/poolfreq": 1,
    "separating/maxstallroundsroot": -1,
    "separating/maxstallrounds": 3,
}


class ScipSolver:
    """`cutoff_kw` may be lowered between configurations."""

    def __init__(self, relaxation: Relaxation, cutoff_kw: float) -> None:
        self.cutoff_kw = cutoff_kw
        self.is_exhausted = False  # nothing is left below the cutoff
        self.is_out_of_time = False
        self._relaxation = relaxation
        self._asked: SimpleQueue[Configuration | None] = SimpleQueue()
        self._answers: SimpleQueue[float] = SimpleQueue()
        self._judge = _Judge(relaxation, self._ask)
        self._is_stopped = False

    @property
    def excluded_kw(self) -> dict[Configuration, float]:
        """A bound for each configuration that was cut off on the word of its power flow alone."""
        scale = self._relaxation.kw_per_unit / (1 + _SAFETY)
        return {each: bound * scale for each, bound in self._judge.excluded.copy().items()}

    @property
    def bound_kw(self) -> float:
        """No configuration that keeps the limits and was not handed out loses less."""
        if self.is_exhausted:
            return self.cutoff_kw
        reached_kw = self._judge.bound * self._relaxation.kw_per_unit / (1 + _SAFETY)
        return min(reached_kw, self.cutoff_kw)

    def configurations(
        self, time_s: float, *, cpu_clock: bool
    ) -> Generator[Configuration | None, None, None]:
        """Yield what is worth a power flow, and None while SCIP works. Closing it stops SCIP."""
        model = self._relaxation.model
        model.setHeuristics(SCIP_PARAMSETTING.OFF)
        model.setSeparating(SCIP_PARAMSETTING.OFF)
        model.setParams(_SETTINGS)
        model.setParams(
            {"limits/time": min(max(time_s, 0.0), 1e20), "timing/clocktype": 1 if cpu_clock else 2}
        )
        last = -5_000_000  # after the handlers of SCIP's own rows
        model.includeConshdlr(self._judge, "flow", "", -1, last, last, sepafreq=1, needscons=False)
        self._judge.lower_limit(self._limit())
        thread = threading.Thread(target=self._work, name="scip", daemon=True)
        thread.start()
        try:
            while True:
                try:
                    configuration = self._asked.get(timeout=_POLL_S)
                except Empty:
                    yield None
                    continue
                if configuration is None:
                    break
                yield configuration
                self._answers.put(self._limit())
        finally:
            self._is_stopped = self._judge.must_stop = True
            self._answers.put(math.inf)
            thread.join(_WAIT_AT_EXIT_S)
        if self._judge.error:
            raise self._judge.error

    def _limit(self) -> float:
        return self.cutoff_kw * (1 + _SAFETY) / self._relaxation.kw_per_unit

    def _ask(self, configuration: Configuration) -> float:
        if self._is_stopped:
            return math.inf
        self._asked.put(configuration)
        return self._answers.get()

    def _work(self) -> None:
        model = self._relaxation.model
        try:
            # PySCIPOpt raises a bare Exception when SCIP gives up on an LP. The bound stands.
            with suppress(Exception):
                model.optimizeNogil()
                self.is_exhausted = model.getStatus() == "infeasible" and not self._judge.must_stop
                self.is_out_of_time = model.getStatus() == "timelimit"
        finally:
            self._asked.put(None)
            # The model and its handler hold each other, and a large tree is worth freeing now.
            model.freeProb()


class _Judge(Conshdlr):
    """Stands for the cones and the power flow. It finds no solution feasible."""

    def __init__(self, relaxation: Relaxation, ask: Callable[[Configuration], float]) -> None:
        self.bound = 0.0
        self.excluded: dict[Configuration, float] = {}
        self.must_stop = False
        self.error: Exception | None = None
        self._relaxation, self._ask = relaxation, ask
        self._limit = math.inf
        self._cutter: ConeCutter | None = None
        self._rounds: Counter[Configuration] = Counter()
        self._next_rounding = 1

    def lower_limit(self, limit: float) -> None:
        if limit < self._limit:
            self._limit = limit
            self._relaxation.model.setObjlimit(limit)

    def conssepalp(self, *_: object) -> dict[str, Any]:
        return self._guarded(self._separate, SCIP_RESULT.DIDNOTRUN)

    def consenfolp(self, _: object, __: int, is_infeasible: bool) -> dict[str, Any]:
        return self._guarded(lambda: self._enforce(is_infeasible, True), SCIP_RESULT.CUTOFF)

    def consenfops(self, _: object, __: int, is_infeasible: bool, ___: bool) -> dict[str, Any]:
        return self._guarded(lambda: self._enforce(is_infeasible, False), SCIP_RESULT.CUTOFF)

    def conscheck(self, *_: object) -> dict[str, Any]:
        return {"result": SCIP_RESULT.INFEASIBLE}

    def conslock(self, _: object, kind: int, down: int, up: int) -> None:
        cones = (variable for cone in self._relaxation.cones for variable in cone[:4])
        for variable in (*self._relaxation.in_use, *cones):
            self.model.addVarLocksType(variable, kind, down + up, down + up)

    def _guarded(self, step: Callable[[], Any], when_stopped: Any) -> dict[str, Any]:
        """An exception cannot pass through SCIP, so it is kept for the caller."""
        if not self.must_stop:
            try:
                self.bound = max(self.bound, min(self.model.getDualbound(), self._limit))
                return {"result": step()}
            except Exception as error:
                self.error, self.must_stop = error, True
        self.model.interruptSolve()
        return {"result": when_stopped}

    def _separate(self) -> Any:
        reached = self.model.getLPObjVal()
        gap = min(self._limit - reached, 0.1 * reached)
        if self._cut(max(_TOLERATED_SHARE * gap, _SAFETY * reached)):
            return SCIP_RESULT.SEPARATED
        if (nodes := self.model.getNNodes()) >= self._next_rounding:
            self._next_rounding = nodes + min(nodes, _NODES_PER_ROUNDING)
            self.lower_limit(self._ask(self._rounded()))
        return SCIP_RESULT.DIDNOTFIND

    def _enforce(self, is_infeasible: bool, has_lp: bool) -> Any:
        if is_infeasible:
            return SCIP_RESULT.INFEASIBLE
        configuration = tuple(np.flatnonzero(self._closed_shares() < 0.5).tolist())
        if Tree(self._relaxation.problem.graph, configuration).is_radial:
            self._rounds[configuration] += 1
            may_cut = has_lp and self._rounds[configuration] <= _MAX_ROUNDS_PER_CONFIGURATION
            if may_cut and self._cut(_SAFETY * self.model.getLPObjVal()):
                return SCIP_RESULT.SEPARATED
            self.excluded[configuration] = self.model.getLPObjVal() if has_lp else self.bound
            self.lower_limit(self._ask(configuration))
        self.model.addCons(self._relaxation.excluding(configuration))
        return SCIP_RESULT.CONSADDED

    def _cut(self, tolerated: float) -> bool:
        self._cutter = self._cutter or ConeCutter(self.model, self._relaxation.cones)
        return self._cutter.cut(tolerated)

    def _closed_shares(self) -> np.ndarray:
        arcs = self._relaxation.arcs
        in_use = [self.model.getSolVal(None, y) for y in self._relaxation.in_use]
        return np.bincount(arcs.link, in_use, len(arcs.of_link))

    def _rounded(self) -> Configuration:
        """Return the tree that is nearest to the LP's solution."""
        problem, shares = self._relaxation.problem, self._closed_shares()
        usable = [link for link, own in enumerate(self._relaxation.arcs.of_link) if own]
        usable.sort(key=lambda link: (link in problem.movable, -shares[link]))
        return spanning_configuration(problem.graph, usable)
