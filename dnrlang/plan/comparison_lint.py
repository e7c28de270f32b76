"""The three choices of a comparison, checked alike for a spec and for the command line."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from dnrlang.diagnostics import (
    Code,
    Diagnostic,
    InputError,
    Source,
    Span,
    did_you_mean,
    fault,
    listing,
)
from dnrlang.ir.spec import Spec
from dnrlang.measures.measure import Measure
from dnrlang.measures.table import MEASURES
from dnrlang.plan.model import Plan
from dnrlang.results.comparison import TO_GOAL
from dnrlang.results.records import LoadBalance
from dnrlang.results.run import RunResult
from dnrlang.schema.printing import Params, params_text
from dnrlang.schema.types import options
from dnrlang.schema.values import ValueReader
from dnrlang.syntax import nodes
from dnrlang.syntax.parser import parse


def lint_comparison(spec: Spec, plan: Plan) -> Iterator[Diagnostic]:
    asked, where = spec.compare, spec.points[0].where
    if not any(path.startswith("compare.") for path in spec.layer.entries):
        return
    objectives = list(dict.fromkeys(source.settings.objective for source in spec.points))
    try:
        check_metric(asked.metric, objectives, where("compare.metric"))
        for objective in objectives if asked.goal else ():
            goal_value(asked.goal or "", objective, where("compare.goal"))
        if asked.against:
            points = [point.params for point in plan.points]
            control_params(asked.against, points, where("compare.against"))
    except InputError as error:
        yield from error.diagnostics


def check_metric(metric: str, objectives: Sequence[Measure], where: Span) -> None:
    fields = RunResult.model_fields | LoadBalance.model_fields
    numeric = (
        name
        for name, field in fields.items()
        if any(option.type in (int, float) for option in options(field.annotation))
    )
    measures = (name for each in (*objectives, *MEASURES.values()) for name in each[:2])
    if metric not in (known := [*TO_GOAL, *numeric, *measures]):
        help = did_you_mean(metric, known) or f"use {listing(TO_GOAL)}, or a run's numeric field"
        raise fault(Code.UNKNOWN_NAME, where, f"unknown metric `{metric}`", help)


def goal_value(written: str, objective: Measure, where: Span) -> float:
    """Read a goal such as `139.56 kW` in the objective's own unit."""
    document, faults = parse(Source("goal", f"goal = {written}"))
    node = document.body[0] if len(document.body) == 1 and not faults else None
    if not isinstance(node, nodes.Assignment) or not isinstance(node.value, nodes.Number):
        message = f"the goal is a value of `{objective.name}`, such as {objective.text(1, 'EUR')}"
        raise fault(Code.WRONG_TYPE, where, message)
    if objective.name not in MEASURES:  # a plug-in's unit is only a label
        if node.value.unit not in ("", objective.unit):
            message = f"`{objective.name}` is not measured in `{node.value.unit}`"
            raise fault(Code.WRONG_UNIT, where, message)
        node = node._replace(value=node.value._replace(unit=""))
    reader = ValueReader(objective.name, Path())
    value = reader.read(node.value._replace(span=where), options(objective.type))
    return float(getattr(value, "amount", value))


def control_params(against: str, rows: Sequence[Params], where: Span) -> Params:
    """Return the values that make a row a control. `against` has some, with or without keys."""
    wanted = _plain(against)
    for params in rows:
        own = [{key: value} for key, value in params.items()]
        named = [each for each in own if _plain(params_text(each)) in wanted.split(",")]
        joined = {key: value for each in named for key, value in each.items()}
        for each in (*own, joined, params):
            text = _plain(params_text(each))
            if sorted(wanted.split(",")) == sorted(text.split(",")):
                return each
            if wanted.removeprefix("arm=") in (text, text.partition("=")[2]) and len(each) == 1:
                return each
    known = list(dict.fromkeys(params_text({k: v}) for params in rows for k, v in params.items()))
    help = did_you_mean(against, known) or f"there are {listing(known) or 'no arms'}"
    raise fault(Code.UNKNOWN_NAME, where, f"`{against}` is no arm, and no swept value", help)


def _plain(text: str) -> str:
    return "".join(text.split())
