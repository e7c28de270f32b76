"""The QITE loop on the loss estimate.

The circuit is warm-started at a *centre* that moves from window to window, always to one of the
circuit's own shots. It goes downhill until a pass over the ties changes nothing. It then walks
uphill, choosing among the shots by Boltzmann weight while it cools, and downhill again. None of
that costs a power flow: those only confirm, once a pass, what is estimated to beat the incumbent.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from dnrlang.network.topology import Configuration, Tree
from dnrlang.quantum.decoder import distinct_rows
from dnrlang.quantum.parts import WindowPart
from dnrlang.quantum.register import Register
from dnrlang.quantum.windows import select_window
from dnrlang.searches.context import SearchContext, StopReason
from dnrlang.searches.guide import SAME_ESTIMATE_KW, Guide
from dnrlang.searches.qite.proposer import Proposer

if TYPE_CHECKING:
    from dnrlang.searches.qite.stages import Guided

# Temperatures, as multiples of the mean loss per tie. Walks take the hot ones in turn while they
# fail: a mild walk refines a large network, and a hot one reaches a far basin.
_HOT, _COLD = (2.0, 0.1, 2.0), 0.02
# A candidate estimated this little above the incumbent may still be the better one.
_MARGIN = 5e-4


class _StopError(Exception):
    def __init__(self, reason: StopReason) -> None:
        self.reason = reason


class GuidedLoop:
    def __init__(self, context: SearchContext, stage: Guided) -> None:
        parts = stage.parts
        assert parts.window is not None
        self._context = context
        self._parts = parts
        self._windows = parts.window
        self._narrow = parts.window.model_copy(update={"size": 1, "overlap": 0})
        self._stage = stage
        self._first_order = list(context.ties)
        self._windows_left = parts.window.count
        self._guide = Guide(context)
        self._generator = context.generator()
        self._centre = context.incumbent
        self._shortlist: list[Configuration] = []

    def run(self) -> StopReason:
        if not self._guide.find_start():
            return StopReason.INITIALIZATION_FAILED
        try:
            self._centre = self._context.incumbent
            self._descend()
            failures = 0
            while failures < self._stage.patience:
                failures = 0 if self._walk(_HOT[failures % len(_HOT)]) else failures + 1
            self._guide.verify_by_power_flow(self._measured_exchanges)
        except _StopError as stop:
            self._confirm(margin=0)
            return stop.reason
        return StopReason.NO_IMPROVEMENT

    def _walk(self, hot: float) -> bool:
        context, guide = self._context, self._guide
        before = len(context.solutions.improvements)
        self._centre = context.incumbent
        for temperature in np.geomspace(hot, _COLD, self._stage.sweeps):
            self._sweep(self._all_ties(), self._windows, temperature * guide.loss_per_tie_kw)
        while self._pass_downhill():
            pass
        self._centre = guide.recombine(context.incumbent, self._centre)
        self._descend()
        return len(context.solutions.improvements) > before

    def _descend(self) -> None:
        """Go downhill, confirming after each pass, until neither changes anything."""
        while True:
            moved = self._pass_downhill()
            if self._confirm(margin=0 if moved else _MARGIN):
                self._centre = self._context.incumbent
            elif not moved:
                return

    def _pass_downhill(self) -> bool:
        moved = self._sweep(self._all_ties(), self._windows)
        # A wide register's shots miss some single exchanges, which one tie's alone do not.
        return self._sweep(self._promising_ties(), self._narrow) or moved

    def _measured_exchanges(self, centre: Configuration) -> list[Configuration]:
        """Return all that a circuit for each tie of this centre measures."""
        for tie in self._context.problem.ties(centre):
            self._centre = centre
            self._sweep([tie], self._narrow)
        measured, self._shortlist = self._shortlist, []
        return measured

    def _all_ties(self) -> list[int]:
        """Return the centre's ties: in the spec's order the first time, and then shuffled."""
        problem = self._context.problem
        if self._first_order and self._centre == problem.start:
            ties, self._first_order = self._first_order, []
            return ties
        return list(self._generator.permutation(problem.ties(self._centre)).tolist())

    def _promising_ties(self) -> list[int]:
        """Return the ties that have an exchange estimated to gain, or nearly."""
        estimator, centre = self._guide.estimator, self._centre
        neighbours = self._context.problem.neighbours(centre)
        self._context.estimates += len(neighbours)
        gaps_kw = estimator.scores_kw(np.array(neighbours)) - estimator.score_kw(centre)
        margin_kw = _MARGIN * estimator.anchor.flow.loss_kw
        promising = np.flatnonzero((gaps_kw < margin_kw) & (np.abs(gaps_kw) > SAME_ESTIMATE_KW))
        return sorted({tie for k in promising for tie in centre if tie not in neighbours[k]})

    def _confirm(self, *, margin: float) -> bool:
        shortlist, self._shortlist = self._shortlist, []
        return self._guide.confirm(shortlist, most=self._parts.batch, margin=margin)

    def _sweep(self, waiting: list[int], windows: WindowPart, temperature_kw: float = 0.0) -> bool:
        """Put each waiting tie into a window at least once, and tell whether the centre moved."""
        problem, start = self._context.problem, self._centre
        while waiting:
            if self._context.out_of_labels:
                raise _StopError(StopReason.LABEL_CAP)
            if self._windows_left == 0:
                raise _StopError(StopReason.WINDOWS_DONE)
            self._windows_left -= 1
            others = sorted(set(problem.ties(self._centre)).difference(waiting))
            self._generator.shuffle(others)
            tree = Tree(problem.graph, self._centre)
            register = select_window(tree, waiting + others, problem.movable, windows)
            if not register.ties:
                raise _StopError(StopReason.WINDOW_SELECTION_FAILED)
            if register.qubits:
                self._visit(tree, register, temperature_kw)
            done = register.ties[: windows.size - windows.overlap]
            waiting = [tie for tie in waiting if tie not in done and tie in self._centre]
        return self._centre != start

    def _visit(self, tree: Tree, register: Register, temperature_kw: float) -> None:
        context, parts = self._context, self._parts
        proposer = Proposer(context, parts, tree, self._centre, register)
        region = proposer.encoding.region
        estimate = self._guide.estimator.within(region)
        # As in the paper, single exchanges start the fit. They are no candidates until measured.
        known = proposer.encoding.single_exchanges()
        known_kw = estimate.scores_kw(known)
        centre, centre_kw = known[0], known_kw[0]
        context.estimates += len(known)
        for number in range(parts.rounds):
            fitted = np.argsort(known_kw, kind="stable")[: self._stage.keep]
            fitted = fitted[np.isfinite(known_kw[fitted])]
            pool = proposer.propose(known[fitted], known_kw[fitted], centre, number, parts.rounds)
            pool_kw = estimate.scores_kw(pool)
            context.estimates += len(pool)
            context.sampler.pooled(len(pool))
            order = np.argsort(pool_kw, kind="stable")
            listed = order if len(register.ties) == 1 else order[: 1 + parts.batch]
            self._shortlist += map(region.configuration, pool[listed])
            # The least of score - T × Gumbel noise is a draw by Boltzmann weight.
            shaken_kw = pool_kw - temperature_kw * self._generator.gumbel(size=len(pool))
            choice = shaken_kw.argmin()
            stays_kw = centre_kw - temperature_kw * self._generator.gumbel()
            if (pool == centre).all(axis=1).any() and temperature_kw:
                stays_kw = np.inf
            if shaken_kw[choice] < stays_kw - SAME_ESTIMATE_KW:
                centre, centre_kw = pool[choice], pool_kw[choice]
            if number + 1 < parts.rounds:
                known, places = distinct_rows(np.vstack([known, pool]))
                known_kw = np.append(known_kw, pool_kw)[np.unique(places, return_index=True)[1]]
        self._centre = region.configuration(centre)
