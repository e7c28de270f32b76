"""What a study may add to a trial. Several can apply at once, each around those before it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, ClassVar, NamedTuple

from dnrlang.network.topology import Configuration
from dnrlang.problem.setup import SwitchSetup
from dnrlang.problem.solution import Solution
from dnrlang.problem.solutions import SolutionCache
from dnrlang.results.assessment import Approach
from dnrlang.results.parts import Part
from dnrlang.results.run import RunResult
from dnrlang.schema.types import Model
from dnrlang.searches.context import SearchContext

if TYPE_CHECKING:
    from dnrlang.ir.settings import Settings
    from dnrlang.ir.spec import SweepPoint
    from dnrlang.plan.model import Point


class FindingsTable(NamedTuple):
    title: str
    rows: Sequence[Sequence[object]]  # the first is the header


class Study(Model):
    """Fields with help are settings, in a block of its name, and the study applies if it is given.

    Each method does nothing unless it is overridden.
    """

    name: ClassVar[str]
    is_open_ended: ClassVar[bool] = False  # whether it solves more than the planned stages do

    @classmethod
    def of(cls, settings: Settings) -> Study | None:
        """Return the study if these settings ask for it."""
        block: Study | None = getattr(settings, cls.name)
        return block

    @classmethod
    def cases(cls, source: SweepPoint, setup: SwitchSetup) -> list[SweepPoint]:
        """Spell out a point of the sweep that stands for several problems."""
        return [source]

    @classmethod
    def tables(cls, run: RunResult) -> Iterator[FindingsTable]:
        """Yield what the summary and the report should show of its findings."""
        yield from ()

    def pose(self, source: SweepPoint, setup: SwitchSetup) -> SwitchSetup:
        """Change where the search starts, or what it may move."""
        return setup

    def describe(self, point: Point) -> Iterator[tuple[str, str]]:
        """Yield its lines for `dnrc plan`."""
        yield from ()

    def search(self, point: Point, context: SearchContext, inner: Callable[[], None]) -> None:
        """`inner` runs the searches of the studies before this one."""
        inner()

    def conclude(
        self, point: Point, solutions: SolutionCache, best: Solution
    ) -> tuple[Solution, Part]:
        """Return the answer, and the fields that it adds to the result."""
        return best, Part()

    def approach(self, checks: SolutionCache, final: Configuration, so_far: Approach) -> Approach:
        """Add to step 0 of the switching plan."""
        return so_far


def with_fewest_operations(solutions: SolutionCache, best: Solution) -> Solution:
    equals = (each for each in solutions if each.rank == best.rank)
    return min(
        equals, key=lambda x: (solutions.problem.operations(x.configuration), x.configuration)
    )
