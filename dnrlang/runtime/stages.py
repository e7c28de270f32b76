"""Runs a plan's stages, in order, with the searches that they name."""

import math

from dnrlang.ir.settings import Constant, Linear, Schedule, Settings
from dnrlang.method.decoder.widths import Register
from dnrlang.method.searches.anneal import anneal
from dnrlang.method.searches.descent import descent
from dnrlang.method.searches.distop import distop
from dnrlang.method.searches.guided import GuidedSearch, GuideOptions
from dnrlang.method.searches.random import exhaustive, random_search
from dnrlang.method.searches.register import RollingWindows, acquire
from dnrlang.method.session import LeanOptions, QiteOptions, Session, StopReason
from dnrlang.plan.model import Point, Stage
from dnrlang.plan.stages import window_options


def run_stages(session: Session, point: Point) -> list[StopReason]:
    """Return why each stage that ran stopped."""
    settings, graph = point.settings, session.problem.graph
    if not point.outage and not session.problem.has_operations_left(session.problem.start):
        session.labels.search = point.stages[0].search
        solved = session.labels.get(session.problem.start)
        return [StopReason.PROVEN if solved else StopReason.INITIALIZATION_FAILED]
    ties = [graph.link_of(tie) for tie in point.ties]
    reasons: list[StopReason] = []
    rolling = None
    for session.stage, stage in enumerate(point.stages):
        session.labels.search = stage.search
        session.last_label = session.labels.usable + (stage.labels or math.inf)
        if stage.mode != "window":
            rolling = None
            reasons.append(_run_stage(session, stage, settings, ties))
        elif rolling is None or reasons[-1] is StopReason.WINDOWS_DONE:
            rolling = rolling or RollingWindows(
                session, qite_options(settings), window_options(settings), ties
            )
            reasons.append(rolling.step())
    return reasons


def _run_stage(session: Session, stage: Stage, settings: Settings, ties: list[int]) -> StopReason:
    if stage.mode == "register":
        register = Register(tuple(ties), stage.widths, is_tight=True)
        return acquire(session, qite_options(settings), session.problem.start, register)
    if stage.mode == "guided":
        guide = GuideOptions(**dict(settings.guide), most_windows=stage.windows)
        return GuidedSearch(
            session, qite_options(settings), window_options(settings), guide, ties
        ).run()
    if stage.search == "anneal":
        return anneal(session, **dict(settings.anneal))
    plain = {
        "descent": descent,
        "distop": distop,
        "random": random_search,
        "exhaustive": exhaustive,
    }
    return plain[stage.search](session)


def qite_options(settings: Settings) -> QiteOptions:
    budget, surrogate, qite = settings.budget, settings.surrogate, settings.qite
    return QiteOptions(
        initial=budget.initial,
        batch=budget.batch,
        circuits=budget.circuits,
        label_cap=budget.label_cap,
        shots=budget.shots_by_round,
        emphasis=surrogate.emphasis,
        fit_ridge=surrogate.ridge,
        # A guided fit only tilts the circuit; the paper's also ranks the candidates.
        fit_tolerance=1e-3 if qite.guided else 1e-8,
        scale_kw=surrogate.scale_kw,
        step=qite.step,
        ridge=qite.ridge,
        prune_rad=qite.prune_rad,
        lean=LeanOptions(qite.gates, qite.reach_rad) if qite.ansatz == "lean" else None,
        warm_angle_rad=lambda number, rounds: warm_angle_rad(settings.schedule, number, rounds),
    )


def warm_angle_rad(schedule: Schedule, number: int, rounds: int) -> float:
    """Eq. 26: the last round stops one step short of the target."""
    if isinstance(schedule, tuple):
        return schedule[number]
    if isinstance(schedule, Constant):
        return schedule.angle_rad
    share = number / rounds
    if not isinstance(schedule, Linear):
        share = (1 - math.cos(math.pi * share)) / 2
    return schedule.start_rad + share * (schedule.target_rad - schedule.start_rad)
