"""Bounds the least possible loss from below, and improves the incumbent until the two meet."""

from __future__ import annotations

from collections.abc import Iterator
from importlib.util import find_spec
from typing import TYPE_CHECKING, Annotated

from annotated_types import Ge, Gt, Le

from dnrlang.diagnostics import Code, Diagnostic
from dnrlang.network.branch_flow import NotCoveredError
from dnrlang.powerflow.kinds import branch_flow_data
from dnrlang.schema.types import Dimension, about
from dnrlang.searches.context import (
    LowerBound,
    Outcome,
    SearchContext,
    StopReason,
    gap_between_percent,
)
from dnrlang.searches.search import PlanningContext, Search

if TYPE_CHECKING:
    from dnrlang.bound.branch_and_cut import Progress


class Prove(Search):
    name, needs_relaxation = "prove", True
    gap_percent: Annotated[float, Dimension.SHARE, Ge(0), Le(100)] = about(
        "Stop once the best loss is proven to lie this close to the least possible.",
        0.01,
        name="gap",
    )
    time_s: Annotated[float, Dimension.TIME, Gt(0), Le(1e8)] = about(
        "Stop after this long, with the bound that was reached.", 600.0, name="time"
    )

    @property
    def aim(self) -> str:
        return f"until the gap is {self.gap_percent:g}%, or for {self.time_s:g} s"

    def faults(self, planning: PlanningContext) -> Iterator[Diagnostic]:
        where = planning.source.where("search")
        if find_spec("pyscipopt") is None:
            help = 'install the extra: pip install ".[prove]" in a clone of dnrlang'
            yield Diagnostic(Code.CANNOT_PROVE, where, "`prove` needs PySCIPOpt", help)
        if planning.source.settings.has_profile:
            message = "`prove` takes no profile: a bound on a few steps is none on all of them"
            yield Diagnostic(Code.CANNOT_PROVE, where, message, "give `loads` as a list of levels")
            return
        try:
            branch_flow_data(planning.setup.graph)
        except NotCoveredError as reason:
            message = f"`prove` cannot bound this network's loss: {reason}"
            help = "`exhaustive` proves an optimum on any model, if few switches may move"
            yield Diagnostic(Code.CANNOT_PROVE, where, message, help)

    def run(self, context: SearchContext) -> Outcome:
        """A stage that ended before an interruption is taken as it ended, whatever the clock."""
        from dnrlang.bound.branch_and_cut import prove

        recalled = context.checkpoint.recall(context.stage)
        bounds = list(filter(None, [*(each.bound for each in context.outcomes), recalled]))

        def keep(progress: Progress) -> None:
            bound_kw, loss_kw, assumptions, ending = progress
            for earlier in bounds if ending != "infeasible" else ():
                if (earlier.lower_bound_kw or 0) > (bound_kw or 0):
                    bound_kw, assumptions = earlier.lower_bound_kw, earlier.assumptions
            gap_percent = None
            if bound_kw is not None and loss_kw is not None:
                gap_percent = gap_between_percent(bound_kw, loss_kw)
            bounds[:] = [LowerBound(bound_kw, gap_percent, assumptions, ending)]
            context.checkpoint.save(context.stage, bounds[0])

        if not (recalled and recalled.ending):
            keep(
                prove(
                    context.solutions,
                    branch_flow_data(context.problem.graph),
                    gap_percent=self.gap_percent,
                    time_s=self.time_s,
                    report=keep,
                    last_label=context.last_label,
                )
            )
        return Outcome(StopReason(str(bounds[-1].ending)), bounds[-1], self.gap_percent)
