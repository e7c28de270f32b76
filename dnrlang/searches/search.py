"""What every search declares: its settings, what it needs, its plan, and how it runs."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator
from typing import TYPE_CHECKING, ClassVar, NamedTuple

from dnrlang.diagnostics import Diagnostic
from dnrlang.problem.setup import SwitchSetup
from dnrlang.quantum.parts import QiteParts
from dnrlang.schema.types import Model
from dnrlang.searches.context import Outcome, SearchContext

if TYPE_CHECKING:
    from dnrlang.ir.settings import Settings
    from dnrlang.ir.spec import SweepPoint


class PlanningContext(NamedTuple):
    source: SweepPoint
    setup: SwitchSetup
    configurations: int  # how many radial ones there are
    is_first: bool = True  # whether no search comes before this one


class Search(Model):
    """An instance is one stage of a plan. Fields with help are settings, in a block of its name.

    Planning imports every search, so Numba, Qiskit and SCIP are imported only inside `run`.
    """

    name: ClassVar[str]
    mode: ClassVar[str | None] = None  # tells apart the kinds that share a name
    spends_its_labels: ClassVar[bool] = False  # whether or not they improve anything
    solves_everything: ClassVar[bool] = False
    # What it needs of the objective: a fast estimate, or a relaxation that bounds it.
    needs_estimate: ClassVar[bool] = False
    needs_relaxation: ClassVar[bool] = False
    is_for_loss_only: ClassVar[bool] = False
    labels: int | None = None  # the most usable solutions; None where it stops by itself

    @abstractmethod
    def run(self, context: SearchContext) -> Outcome: ...

    @classmethod
    def suits(cls, settings: Settings) -> bool:
        """Of the kinds that share a name, tell whether the settings ask for this one."""
        return True

    @classmethod
    def planned(cls, planning: PlanningContext) -> list[Search]:
        settings = planning.source.settings
        own: Search = getattr(settings, cls.name, None) or cls.model_construct()
        return [own.model_copy(update={"labels": settings.budget.given_labels})]

    def faults(self, planning: PlanningContext) -> Iterator[Diagnostic]:
        yield from ()

    @property
    def title(self) -> str:
        return self.name

    @property
    def aim(self) -> str:
        """When it stops, if not for lack of labels."""
        return "until nothing improves"

    @property
    def qite(self) -> QiteParts | None:
        return None
