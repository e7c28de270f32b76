"""The three forms of the QITE search, as a plan holds them."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator
from typing import TYPE_CHECKING

from dnrlang.diagnostics import Code, Diagnostic
from dnrlang.quantum.parts import QiteParts
from dnrlang.quantum.register import Register
from dnrlang.searches.context import Outcome, SearchContext, StopReason
from dnrlang.searches.qite.sizing import Sizer, Sizes, has_windows, most_rounds, qite_parts
from dnrlang.searches.search import PlanningContext, Search

if TYPE_CHECKING:
    from dnrlang.ir.settings import Settings

# With `window.passes = auto`, how many times the windows may pass over all the ties.
_PAPER_PASSES, _GUIDED_PASSES = 2, 500


class QiteSearch(Search):
    name = "qite"
    parts: QiteParts

    @classmethod
    def sized(cls, settings: Settings, sizes: Sizes) -> Search:
        budget = settings.budget
        labels = min(budget.label_cap, budget.initial + most_rounds(settings) * budget.batch)
        return cls.model_construct(labels=labels, parts=qite_parts(settings, sizes))

    def run(self, context: SearchContext) -> Outcome:
        best = context.solutions.best
        for reason in (outcome.reason for outcome in context.outcomes):
            is_none_within = reason is StopReason.PROVEN and best and best.violation_pu
            if reason is StopReason.INFEASIBLE or is_none_within:  # no circuit could help
                return Outcome(reason)
        return self._loop(context)

    @abstractmethod
    def _loop(self, context: SearchContext) -> Outcome: ...

    def faults(self, planning: PlanningContext) -> Iterator[Diagnostic]:
        if not self.parts.decoder.is_tight:
            message = "the later stage widths are upper bounds: exact ones take too long to find"
            where = planning.source.where("window", "network")
            yield Diagnostic(Code.WIDTHS_BOUNDED, where, message)

    @property
    def qite(self) -> QiteParts:
        return self.parts


class OneRegister(QiteSearch):
    mode, spends_its_labels = "register", True

    @classmethod
    def suits(cls, settings: Settings) -> bool:
        return not has_windows(settings)

    @classmethod
    def planned(cls, planning: PlanningContext) -> list[Search]:
        settings = planning.source.settings
        return [cls.sized(settings, Sizer(settings, planning.setup).first())]

    def _loop(self, context: SearchContext) -> Outcome:
        from dnrlang.searches.qite.register import acquire

        register = Register(context.ties, self.parts.decoder.widths, is_tight=True)
        return Outcome(acquire(context, self.parts, context.problem.start, register))


class RollingWindow(QiteSearch):
    mode, spends_its_labels = "window", True

    @classmethod
    def suits(cls, settings: Settings) -> bool:
        return has_windows(settings) and not settings.qite.guided

    @classmethod
    def planned(cls, planning: PlanningContext) -> list[Search]:
        settings = planning.source.settings
        sizer = Sizer(settings, planning.setup)
        # After another search, even the first window starts from an unknown configuration.
        first = sizer.first(is_bound=not planning.is_first)._replace(is_known=planning.is_first)
        later = [cls.sized(settings, sizer.later())] * (sizer.window_count(_PAPER_PASSES) - 1)
        return [cls.sized(settings, first), *later]

    def _loop(self, context: SearchContext) -> Outcome:
        from dnrlang.searches.qite.rolling import next_window

        return next_window(context, self.parts)


class Guided(QiteSearch):
    mode, needs_estimate = "guided", True
    keep: int
    sweeps: int
    patience: int

    @classmethod
    def suits(cls, settings: Settings) -> bool:
        return settings.qite.guided

    @classmethod
    def sized(cls, settings: Settings, sizes: Sizes) -> Search:
        labels, parts = settings.budget.given_labels, qite_parts(settings, sizes)
        return cls.model_construct(labels=labels, parts=parts, **dict(settings.guide))

    @classmethod
    def planned(cls, planning: PlanningContext) -> list[Search]:
        settings = planning.source.settings
        sizer = Sizer(settings, planning.setup)
        first, windows = sizer.first(is_bound=True), sizer.window_count(_GUIDED_PASSES)
        return [cls.sized(settings, first._replace(windows=windows, is_known=planning.is_first))]

    def _loop(self, context: SearchContext) -> Outcome:
        from dnrlang.searches.qite.guided import GuidedLoop

        return Outcome(GuidedLoop(context, self).run())
