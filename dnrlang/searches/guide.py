"""Keeps the fast estimate anchored at the incumbent, and confirms its favourites by AC solves."""

from collections.abc import Callable, Iterable, Iterator, Set

import numpy as np

from dnrlang.estimate.estimators import Estimator, Walk, estimator_for
from dnrlang.estimate.recombine import recombine
from dnrlang.network.links import LinkArrays
from dnrlang.network.radial import spanning_configuration
from dnrlang.network.topology import Configuration
from dnrlang.searches.context import SearchContext

# Estimates this close differ only in buses that draw nothing.
SAME_ESTIMATE_KW = 1e-6
_MAX_FIRST_TRIES = 50
_MOST_STRICTNESS = 100
# Verifying stops after this many power flows for each tie without a gain. Large networks solve
# slowly, so it also stops once the power flows times the buses reach the second figure.
_CHECKS_PER_TIE, _CHECKED_BUSES = 8, 100_000


class Guide:
    def __init__(self, context: SearchContext) -> None:
        self._context = context
        self._links = LinkArrays(context.problem.graph)
        self._estimator: Estimator | None = None
        # Regulators, generators that hold a voltage and unbalance all change what buses draw.
        self._is_rough = not (context.problem.is_plain and context.problem.graph.network.is_passive)
        self._doubt_kw = 0.0
        self._strictness = 1.0
        self.movable = np.isin(
            np.arange(len(context.problem.graph.links)), [*context.problem.movable]
        )

    def find_start(self) -> bool:
        """Make sure of one usable solution: the start's or, if it has none, a likelier one."""
        context = self._context
        solutions, problem = context.solutions, context.problem
        if solutions.best or solutions.get(problem.start) or solutions.get(self._shortest_paths()):
            return True
        near = problem.neighbours(problem.start)
        return any(
            solutions.get(near[k])
            for k in context.generator().permutation(len(near))[:_MAX_FIRST_TRIES]
        )

    @property
    def estimator(self) -> Estimator:
        best = self._context.solutions.best
        assert best is not None
        if self._estimator is None or self._estimator.anchor.configuration != best.configuration:
            best = self._context.solutions.with_arrays(best)
            self._estimator = estimator_for(
                self._context.solutions.evaluator, self._links, best, self._strictness
            )
        return self._estimator

    def tighten_limits(self) -> None:
        """Raise the penalty, if a solution that breaks a limit saves enough to pay it.

        It starts mild, so that a walk can cross ground that breaks a limit.
        """
        best = self.estimator.anchor
        penalty_kw_per_pu = self.estimator.model.penalty_kw_per_pu
        if self._strictness < _MOST_STRICTNESS and any(
            self.estimator.gap_kw(each)
            <= penalty_kw_per_pu * (best.violation_pu - each.violation_pu)
            for each in self._context.solutions
            if each.violation_pu
        ):
            self._strictness *= 10
            self._estimator = None

    @property
    def loss_per_tie_kw(self) -> float:
        """The scale of the barriers between local optima."""
        anchor = self.estimator.anchor
        return anchor.flow.loss_kw / len(self._context.problem.ties(anchor.configuration))

    def walk(
        self, start: Configuration, temperatures_kw: np.ndarray, seed: int, *, is_long: bool = False
    ) -> Walk:
        walked = self.estimator.walk(self.movable, start, temperatures_kw, seed, is_long)
        self._context.estimates += walked.estimates
        return walked

    def recombine(self, first: Configuration, second: Configuration) -> Configuration:
        mixture, estimates = recombine(self._context.problem, self.estimator, first, second)
        self._context.estimates += estimates
        return mixture

    def steepest_descent(self, links: Set[int]) -> Configuration:
        """Exchange these links, always for the greatest gain, which makes few operations go far."""
        context, estimator = self._context, self.estimator
        here, here_kw = estimator.anchor.configuration, estimator.anchor_kw
        while near := [c for c in context.problem.neighbours(here) if set(c) ^ set(here) <= links]:
            context.estimates += len(near)
            scores_kw = estimator.scores_kw(np.array(near))
            if scores_kw.min() > here_kw - SAME_ESTIMATE_KW:
                break
            here, here_kw = near[scores_kw.argmin()], scores_kw.min()
        return here

    def confirm(self, candidates: Iterable[Configuration], *, most: int, margin: float) -> bool:
        """Solve the best-estimated candidates until one improves on the incumbent.

        One is worth a solve if it is estimated at most `margin`, a share of the loss, above it.
        """
        margin_kw = margin * self.estimator.anchor.flow.loss_kw
        worthwhile = (
            c
            for c, gap_kw in self._ranked(candidates)
            if gap_kw <= margin_kw and abs(gap_kw) > SAME_ESTIMATE_KW
        )
        return self._any_improves(worthwhile, most)

    def verify_by_power_flow(
        self, exchanges_of: Callable[[Configuration], list[Configuration]]
    ) -> None:
        """Search on by power flows, where a rough estimate may have misled."""
        problem = self._context.problem
        most = _CHECKS_PER_TIE * (2 + len(problem.ties(problem.start)))
        most = min(most, 1 + _CHECKED_BUSES // problem.graph.node_count)
        while self._is_rough and self._any_improves(self._doubtful(exchanges_of), most):
            pass

    def _doubtful(
        self, exchanges_of: Callable[[Configuration], list[Configuration]]
    ) -> Iterator[Configuration]:
        """Yield what the estimate's errors leave in doubt, around the best solutions in turn.

        Each tie's best exchange comes regardless, to show how large those errors are.
        """
        solutions, estimator = self._context.solutions, self.estimator
        untested, visited = set(self._context.incumbent), set()
        while solution := min(
            (solution for solution in solutions if solution.configuration not in visited),
            key=lambda solution: solution.rank_key,
            default=None,
        ):
            visited.add(solution.configuration)
            if estimator.gap_kw(solution) > self._doubt_kw:
                return
            for candidate, gap_kw in self._ranked(exchanges_of(solution.configuration)):
                closed = untested.difference(candidate) if abs(gap_kw) > SAME_ESTIMATE_KW else set()
                untested -= closed
                if closed or gap_kw <= self._doubt_kw + SAME_ESTIMATE_KW:
                    yield candidate
            untested.clear()

    def _ranked(self, candidates: Iterable[Configuration]) -> list[tuple[Configuration, float]]:
        """Return the untried ones, each with its estimated gap to the incumbent, the best first."""
        context, estimator = self._context, self.estimator
        untried = [c for c in dict.fromkeys(candidates) if c not in context.solutions]
        if not untried:
            return []
        context.estimates += len(untried)
        gaps_kw = estimator.scores_kw(np.array(untried)) - estimator.anchor_kw
        order = np.argsort(gaps_kw, kind="stable")
        return [(untried[k], gaps_kw[k]) for k in order]

    def _any_improves(self, candidates: Iterable[Configuration], most: int) -> bool:
        context, solutions, estimator = self._context, self._context.solutions, self.estimator
        last_solve = solutions.solves + most * len(context.problem.levels)
        for candidate in candidates:
            if solutions.solves >= last_solve or context.out_of_labels:
                break
            improved = solutions.improves(candidate)
            if self._is_rough and (solution := solutions.get(candidate)):
                error_kw = abs(estimator.gap_kw(solution) - estimator.estimated_gap_kw(candidate))
                # Twice, since the errors seen so far are only a sample.
                self._doubt_kw = max(self._doubt_kw, 2 * error_kw)
            if improved:
                return True
        return False

    def _shortest_paths(self) -> Configuration:
        """Feed each bus by its path of least impedance: the likeliest tree to converge."""
        import networkx as nx

        problem = self._context.problem
        graph, lengths = problem.graph, np.abs(self._links.z_per_kva).max(axis=1)
        usable = [
            k for k in range(len(graph.links)) if k in problem.movable or k not in problem.start
        ]
        network = nx.MultiGraph((*graph.links[k][1:], {"weight": lengths[k]}) for k in usable)
        distance = nx.single_source_dijkstra_path_length(network, 0)

        def detour(link: int) -> tuple[bool, float]:
            _, tail, head = graph.links[link]
            return link in problem.movable, lengths[link] - abs(distance[tail] - distance[head])

        return spanning_configuration(graph, sorted(usable, key=detour))
