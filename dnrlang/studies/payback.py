"""Where operations have a price, takes back each group of steps that does not pay for its own."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from dnrlang.measures.money import YEARLY_COST
from dnrlang.network.radial import overlapping
from dnrlang.network.topology import Configuration, exchanged
from dnrlang.problem.problem import Problem
from dnrlang.searches.blind import any_improves
from dnrlang.searches.context import SearchContext
from dnrlang.studies.study import Study

if TYPE_CHECKING:
    from dnrlang.ir.settings import Settings
    from dnrlang.plan.model import Point

# Up to this many steps, every part of a plan is tried.
_FEW_STEPS = 5


class Payback(Study):
    name, is_open_ended = "payback", True

    @classmethod
    def of(cls, settings: Settings) -> Study | None:
        is_priced = settings.objective is YEARLY_COST and settings.prices.per_operation
        return cls.model_construct() if is_priced else None

    def describe(self, point: Point) -> Iterator[tuple[str, str]]:
        yield "then", "steps that do not pay for their operations are taken back"

    def search(self, point: Point, context: SearchContext, inner: Callable[[], None]) -> None:
        inner()
        context.solutions.search = self.name
        while context.solutions.best and any_improves(
            context, _taken_back(context.problem, context.incumbent), None
        ):
            pass


def _taken_back(problem: Problem, here: Configuration) -> Iterator[Configuration]:
    """Yield it without each group of steps whose loops overlap, and then without single steps."""
    origin, tree = set(problem.origin), problem.tree(here)
    if tree.unreached:
        return
    paths = {link: tree.path(link) for link in here if link not in origin}
    for group in overlapping(paths) if problem.start == problem.origin else ():
        ties = {tie for link in group for tie in origin.intersection(paths[link])}
        yield tuple(sorted(ties.union(here).difference(group)))
    states = [here]
    for _ in range(len(paths) if len(paths) <= _FEW_STEPS else 1):
        pairs = ((state, pair) for state in states for pair in problem.exchanges(state))
        states = list(
            dict.fromkeys(
                exchanged(x, *pair)
                for x, pair in pairs
                if pair[0] not in origin and pair[1] in origin
            )
        )
        yield from states
