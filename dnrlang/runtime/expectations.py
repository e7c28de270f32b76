"""Checks a command's results against its `expect` block."""

from collections.abc import Iterator

from dnrlang.ir.settings import Expected
from dnrlang.plan.model import Plan
from dnrlang.results.run import RunResult, by_point, median_of
from dnrlang.schema.printing import params_text
from dnrlang.schema.types import settings_of
from dnrlang.schema.values import COMPARISONS


def failed_expectations(plan: Plan, runs: list[RunResult]) -> Iterator[str]:
    for group in by_point(runs):
        planned = plan.measures(
            next(point for point in plan.points if point.params == group[0].params)
        )
        for expected in plan.expectations:
            attribute = settings_of(Expected)[expected.measure].attribute
            actual = (
                planned[expected.measure]
                if expected.measure in planned
                else median_of(group, attribute)
            )
            if actual is None or not COMPARISONS[expected.operator](actual, expected.value):
                found = "it has no value" if actual is None else f"it is {actual:.8g}"
                where = f" at {params_text(group[0].params)}" if group[0].params else ""
                yield f"{expected.place}: expected {expected.text}, but {found}{where}"
