"""Keeps the loss estimate anchored at the incumbent, and confirms its favourites by AC solves."""

from collections.abc import Callable, Iterable, Iterator, Set

import numpy as np

from dnrlang.estimate.one_pass import Estimator
from dnrlang.grid.links import LinkArrays
from dnrlang.grid.radial import spanning_configuration
from dnrlang.grid.topology import Configuration, Tree, exchanged
from dnrlang.problem.solutions import Label
from dnrlang.searches.context import Session

# Estimates this close differ only in buses that draw nothing.
SAME_LOSS_KW = 1e-6
_MAX_FIRST_TRIES = 50
# How long second guessing may go on without a gain; where solves are slow, the second holds.
_SECOND_GUESSES_PER_TIE = 8
_SECOND_GUESSED_BUSES = 100_000


class Anchor:
    def __init__(self, session: Session) -> None:
        self._session = session
        self._links = LinkArrays(session.problem.graph)
        self._estimator: Estimator | None = None
        # Regulators, generators that hold a voltage and unbalance all change what buses draw.
        self._is_rough = not session.problem.graph.network.is_passive
        self._doubt_kw = 0.0
        self._strictness = 1.0

    def find(self) -> bool:
        """Make sure of one usable label: the start's or, failing that, a likelier one's."""
        session = self._session
        labels, problem = session.labels, session.problem
        if labels.best or labels.get(problem.start) or labels.get(self._shortest_paths()):
            return True
        near = single_exchanges(session, problem.start)
        return any(
            labels.get(near[k])
            for k in session.generator().permutation(len(near))[:_MAX_FIRST_TRIES]
        )

    @property
    def estimator(self) -> Estimator:
        best = self._session.labels.best
        assert best is not None
        if self._estimator is None or self._estimator.anchor is not best:
            self._estimator = self.estimator_at(best)
        return self._estimator

    def estimator_at(self, label: Label) -> Estimator:
        estimator = Estimator(self._session.problem, self._links, label)
        if self._strictness != 1:
            self._make_strict(estimator)
        return estimator

    def raise_penalty(self, factor: float) -> None:
        """Make a broken limit weigh this much more in all later estimates."""
        self._strictness *= factor
        self._estimator = None

    @property
    def loss_per_tie_kw(self) -> float:
        """The scale of the barriers between local optima."""
        anchor = self.estimator.anchor
        return anchor.flow.loss_kw / len(self._session.problem.ties(anchor.configuration))

    def confirm(self, candidates: Iterable[Configuration], *, most: int, margin: float) -> bool:
        """Solve the best-estimated candidates until one improves on the incumbent.

        One is worth a solve if it is estimated at most `margin`, a share of the loss, above it.
        """
        margin_kw = margin * self.estimator.anchor.flow.loss_kw
        worthwhile = (
            c
            for c, gap_kw in self._ranked(candidates)
            if gap_kw <= margin_kw and abs(gap_kw) > SAME_LOSS_KW
        )
        return self._any_improves(worthwhile, most)

    def second_guess(self, exchanges_of: Callable[[Configuration], list[Configuration]]) -> None:
        """Search on by power flows, where a rough estimate may have misled."""
        problem = self._session.problem
        most = _SECOND_GUESSES_PER_TIE * (2 + len(problem.ties(problem.start)))
        most = min(most, 1 + _SECOND_GUESSED_BUSES // problem.graph.node_count)
        while self._is_rough and self._any_improves(self._doubtful(exchanges_of), most):
            pass

    def _make_strict(self, estimator: Estimator) -> None:
        penalty_kw_per_pu = self._strictness * estimator.sketch.penalty_kw_per_pu
        estimator.sketch = estimator.sketch._replace(penalty_kw_per_pu=penalty_kw_per_pu)
        estimator.anchor_kw = estimator.score_kw(estimator.anchor.configuration)

    def _doubtful(
        self, exchanges_of: Callable[[Configuration], list[Configuration]]
    ) -> Iterator[Configuration]:
        """Yield what the estimate's errors leave in doubt, around the best labels in turn.

        Each tie's best exchange comes regardless, to show how large those errors are.
        """
        labels, estimator = self._session.labels, self.estimator
        untested, visited = set(self._session.incumbent), set()
        while label := min(
            (label for label in labels if label.configuration not in visited),
            key=lambda label: label.rank_key,
            default=None,
        ):
            visited.add(label.configuration)
            behind_kw = label.flow.loss_kw - estimator.anchor.flow.loss_kw
            if behind_kw > self._doubt_kw:
                return
            for candidate, gap_kw in self._ranked(exchanges_of(label.configuration)):
                closed = untested.difference(candidate) if abs(gap_kw) > SAME_LOSS_KW else set()
                untested -= closed
                if closed or gap_kw <= self._doubt_kw + SAME_LOSS_KW:
                    yield candidate
            untested.clear()

    def _ranked(self, candidates: Iterable[Configuration]) -> list[tuple[Configuration, float]]:
        """Return the untried ones, each with its estimated gap to the incumbent, the best first."""
        session, estimator = self._session, self.estimator
        untried = [c for c in dict.fromkeys(candidates) if c not in session.labels]
        if not untried:
            return []
        session.estimates += len(untried)
        gaps_kw = estimator.scores_kw(np.array(untried)) - estimator.anchor_kw
        order = np.argsort(gaps_kw, kind="stable")
        return [(untried[k], gaps_kw[k]) for k in order]

    def _any_improves(self, candidates: Iterable[Configuration], most: int) -> bool:
        session, labels, estimator = self._session, self._session.labels, self.estimator
        last_solve = labels.solves + most * len(session.problem.levels)
        for candidate in candidates:
            if labels.solves >= last_solve or session.out_of_labels:
                break
            improved = labels.improves(candidate)
            if self._is_rough and (label := labels.get(candidate)):
                gap_kw = estimator.loss_gap_kw(candidate)
                error_kw = abs(label.flow.loss_kw - estimator.anchor.flow.loss_kw - gap_kw)
                # Twice, since the errors seen so far are only a sample.
                self._doubt_kw = max(self._doubt_kw, 2 * error_kw)
            if improved:
                return True
        return False

    def _shortest_paths(self) -> Configuration:
        """Feed each bus by its path of least impedance: the likeliest tree to converge."""
        import networkx as nx

        problem = self._session.problem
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


def exchange_pairs(session: Session, configuration: Configuration) -> list[tuple[int, int]]:
    """Return each tie with each link that may open in its place."""
    problem = session.problem
    tree, ties = Tree(problem.graph, configuration), problem.ties(configuration)
    return [(tie, link) for tie in ties for link in tree.path(tie) if link in problem.movable]


def single_exchanges(session: Session, configuration: Configuration) -> list[Configuration]:
    return [exchanged(configuration, *pair) for pair in exchange_pairs(session, configuration)]


def steepest_descent(session: Session, estimator: Estimator, links: Set[int]) -> Configuration:
    """Exchange these links, always for the greatest gain, which makes few operations go far."""
    here, here_kw = estimator.anchor.configuration, estimator.anchor_kw
    while near := [c for c in single_exchanges(session, here) if set(c) ^ set(here) <= links]:
        session.estimates += len(near)
        scores_kw = estimator.scores_kw(np.array(near))
        if scores_kw.min() > here_kw - SAME_LOSS_KW:
            break
        here, here_kw = near[scores_kw.argmin()], scores_kw.min()
    return here
