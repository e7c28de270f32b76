"""Keeps the loss estimate anchored at the incumbent, and confirms its favourites by AC solves."""

from collections.abc import Iterable

import numpy as np

from dnrlang.grid.links import LinkArrays
from dnrlang.grid.radial import spanning_configuration
from dnrlang.grid.topology import Configuration, Tree, exchanged
from dnrlang.method.estimate import Estimator
from dnrlang.method.session import Session

# Estimates this close differ only in buses that draw nothing.
SAME_LOSS_KW = 1e-6
_MAX_FIRST_TRIES = 50


class Anchor:
    def __init__(self, session: Session) -> None:
        self._session = session
        self._links = LinkArrays(session.problem.graph)
        self._estimator: Estimator | None = None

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
            self._estimator = Estimator(self._session.problem, self._links, best)
        return self._estimator

    @property
    def loss_per_tie_kw(self) -> float:
        """The scale of the barriers between local optima."""
        anchor = self.estimator.anchor
        return anchor.flow.loss_kw / len(self._session.problem.ties(anchor.configuration))

    def confirm(self, candidates: Iterable[Configuration], *, most: int, margin: float) -> bool:
        """Solve the best-estimated candidates until one improves on the incumbent.

        One is worth a solve if it is estimated at most `margin`, a share of the loss, above it.
        """
        session, estimator = self._session, self.estimator
        untried = [c for c in dict.fromkeys(candidates) if c not in session.labels]
        if not untried:
            return False
        session.estimates += len(untried)
        gaps_kw = estimator.scores_kw(np.array(untried)) - estimator.anchor_kw
        solves = session.labels.solves
        for k in np.argsort(gaps_kw, kind="stable"):
            spent = (session.labels.solves - solves) // len(session.problem.levels)
            if (
                gaps_kw[k] > margin * estimator.anchor.flow.loss_kw
                or spent >= most
                or session.out_of_labels
            ):
                break
            if abs(gaps_kw[k]) > SAME_LOSS_KW and session.labels.improves(untried[k]):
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


def single_exchanges(session: Session, configuration: Configuration) -> list[Configuration]:
    problem = session.problem
    tree = Tree(problem.graph, configuration)
    return [
        exchanged(configuration, tie, link)
        for tie in problem.ties(configuration)
        for link in tree.path(tie)
        if link in problem.movable
    ]
