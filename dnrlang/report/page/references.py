"""What a loss can be measured against. Only reports read these; no search does."""

import json

from dnrlang import shipped
from dnrlang.ir.settings import without_defaults
from dnrlang.plan.model import Point
from dnrlang.readers.cases import case_names
from dnrlang.schema.blocks import Case


def best_known_kw(point: Point) -> float | None:
    """Return the least of a shipped case's check values, if the problem is that whole case."""
    settings = point.settings
    if not isinstance(case := settings.network, Case) or case.name not in case_names():
        return None
    is_narrowed = point.fixed or isinstance(settings.switchable, tuple) or has_limits(point)
    if is_narrowed or settings.loads or settings.outage or settings.objective.name != "loss":
        return None
    meta = json.loads((shipped.CASES / case.name / "meta.json").read_text(encoding="utf-8"))
    return min((float(check["computed_kw"]) for check in meta.get("checks", ())), default=None)


def has_limits(point: Point) -> bool:
    return any(path.startswith("limits.") for path in without_defaults(point.settings))
