"""Checks a command's results against its `expect` block."""

from collections.abc import Iterator

from dnrlang.ir.settings import Expected
from dnrlang.plan.model import Plan
from dnrlang.results.run import RunResult, by_point, median_of
from dnrlang.schema.printing import params_text
from dnrlang.schema.types import settings_of
from dnrlang.schema.values import COMPARISONS


def failed_expectations(plan: Plan, runs: list[RunResult]) -> Iterator[str]:
    points = {params_text(point.params): point for point in plan.points}
    for group in by_point(runs):
        point = points[params_text(group[0].params)]
        for expected in (each for each in plan.expectations if each.arm == point.params.get("arm")):
            actual = plan.planned_value(expected.measure, point)
            if actual is None:
                actual = median_of(group, settings_of(Expected)[expected.measure].attribute)
            if actual is None or not COMPARISONS[expected.operator](actual, expected.value):
                found = "it has no value" if actual is None else f"it is {actual:.8g}"
                where = f" at {params_text(group[0].params)}" if group[0].params else ""
                yield f"{expected.place}: expected {expected.text}, but {found}{where}"
