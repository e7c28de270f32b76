"""Every study, from the innermost to the outermost."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

from dnrlang.network.network import Network
from dnrlang.problem.evaluator import Evaluator
from dnrlang.problem.solution import Solution
from dnrlang.problem.solutions import SolutionCache
from dnrlang.results.assessment import Assessed, approach_to_start, assess_configuration
from dnrlang.studies.contingency import Contingency
from dnrlang.studies.payback import Payback
from dnrlang.studies.reconfiguration import Reconfiguration
from dnrlang.studies.restoration import Restoration
from dnrlang.studies.study import Study
from dnrlang.studies.time_series import TimeSeries
from dnrlang.studies.tradeoff import Tradeoff

if TYPE_CHECKING:
    from dnrlang.ir.settings import Settings
    from dnrlang.plan.model import Point

STUDIES: tuple[type[Study], ...] = (
    Reconfiguration,
    Restoration,
    Payback,
    TimeSeries,
    Tradeoff,
    Contingency,
)


def studies_of(settings: Settings) -> list[Study]:
    return [study for kind in STUDIES if (study := kind.of(settings)) is not None]


def assess(settings: Settings, checks: SolutionCache, best: Solution) -> Assessed:
    approach = approach_to_start(checks.evaluator)
    for study in studies_of(settings):
        approach = study.approach(checks, best.configuration, approach)
    return assess_configuration(checks, best, approach)


def reassess(point: Point, network: Network, open_ids: Iterable[str]) -> Assessed | None:
    """Assess a stored answer again. Returns None if it is no longer a result."""
    checks = SolutionCache(Evaluator(point.problem(network)))
    graph = checks.problem.graph
    links = {graph.find(name) for name in open_ids if name not in graph.out}
    solution = checks.get(tuple(sorted(link for link in links if link is not None)))
    return assess(point.settings, checks, solution) if solution else None
