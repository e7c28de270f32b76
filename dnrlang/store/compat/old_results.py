"""Results of older releases: brought up to date, and checked against what has been corrected."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import TYPE_CHECKING

from dnrlang.diagnostics import DnrError, listing
from dnrlang.ir.settings import flattened
from dnrlang.network.network import Network, natural_key
from dnrlang.network.topology import Graph
from dnrlang.plan.loading import network_of
from dnrlang.plan.model import Plan, Point
from dnrlang.problem.setup import restrictions_for
from dnrlang.results.assessment import Assessed
from dnrlang.results.run import RunResult
from dnrlang.results.steps import preparation
from dnrlang.store.compat.old_networks import older_reading
from dnrlang.store.records import FORMAT, SolveRecord, of_type
from dnrlang.studies.restoration import least_unserved_kw
from dnrlang.studies.table import reassess

if TYPE_CHECKING:
    from dnrlang.store.folder import Store, StoredRun


def upgraded_result(store: Store, run: StoredRun) -> RunResult:
    """Return a run's result, with the fields that its release did not yet have."""
    result, (_, version, digest) = store.result(run), store.origin(run)
    if version >= FORMAT or result.status != "finished":
        return result
    with suppress(DnrError, ImportError):  # nothing to solve it with
        network, point = store.network(digest), run.trial.point
        fresh = _reassessed(run, network, result)
        if fresh and _is_same(fresh.assessment.loss_kw, result.loss_kw):
            # Format 1 knew neither step 0 nor the loops, so its plan is replaced too.
            kept = result.model_fields_set if version > 1 else ()
            return result.model_copy(update={k: v for k, v in fresh.assessment if k not in kept})
        if version == 1:
            graph = Graph(network)
            moves, _ = preparation(graph, graph.as_given, graph.links_of(point.start), "start")
            return result.model_copy(update={"preparation": moves})
    return result


def objections(store: Store, runs: Iterable[StoredRun]) -> Iterator[str]:
    """Say which of these runs have a result that this release would not give."""
    readings: dict[str, Network | None] = {}
    for run in runs:
        (version, _, digest), point = store.origin(run), run.trial.point
        if version >= FORMAT:
            continue
        if digest not in readings:
            readings[digest] = None
            with suppress(DnrError):
                readings[digest] = network_of(point)
        with suppress(DnrError, ImportError):  # nothing to compare with
            if found := objection(store, run, readings[digest]):
                yield f"run {run.id} {found}: run it afresh before you act on it"


def objection(store: Store, run: StoredRun, today: Network | None) -> str:
    """`today` is how its network reads now, or None if it cannot be read."""
    result, (_, version, digest), point = store.result(run), store.origin(run), run.trial.point
    if result.status != "finished":
        return ""
    network = store.network(digest)
    if today and today.digest == digest:
        network = today
    elif older := older_reading(store, run, today):
        if older.is_outdated:
            return f"is of an older reading of {flattened(point.settings)['network']} or its loads"
        if today and (forbidden := _forbidden(today, network, point, result)):
            return f"operates {listing(forbidden)}, which must stay as given"
    if version >= FORMAT or "oracle" in run.batch.own_parts:
        return ""
    cause = _changed(result, _reassessed(run, network, result), version)
    cause = cause or _unproven(store, run, result, network) or _oversheds(run, result, network)
    return cause and f"is of an older release, and {cause}"


def paid_on_older_readings(store: Store, plan: Plan) -> dict[str, str]:
    """Map the plan's fingerprints to the paid runs that differ only in how the file was read."""
    points = {(p.settings.network, p.settings.loads, p.settings.outage): p for p in plan.points}
    wanted, found = {trial.fingerprint for trial in plan.trials}, {}
    older = (b for b in store.batches() if b.format < FORMAT and not b.own_parts)
    for run in (run for batch in older for run in batch.runs) if plan.cost_usd else ():
        old, seed = run.trial
        point = points.get((old.settings.network, old.settings.loads, old.settings.outage))
        if point and old.cost_usd and point.network_digest != old.network_digest:
            fingerprint = old.replaced(network_digest=point.network_digest).fingerprint(seed)
            with suppress(DnrError):
                today = plan.networks[point.network_digest]
                if fingerprint in wanted and older_reading(store, run, today):
                    found[fingerprint] = run.id
    return found


def _reassessed(run: StoredRun, network: Network, result: RunResult) -> Assessed | None:
    is_own = "oracle" in run.batch.own_parts
    return None if is_own else reassess(run.trial.point, network, result.open)


def _forbidden(today: Network, stored: Network, point: Point, result: RunResult) -> list[str]:
    """Format 1 knew of no locks, and no loops that must stay."""
    restrictions = restrictions_for(today, point.settings)
    held = {today.branches[branch].id for branch in (*restrictions.guarded, *restrictions.meshed)}
    held |= {branch.id for branch in today.branches if branch.kind == "split"}
    moved = {branch.id for branch in stored.branches if branch.is_open} ^ set(result.open)
    return sorted(held & moved, key=natural_key)


def _changed(result: RunResult, fresh: Assessed | None, version: int) -> str:
    if fresh is None:
        return "its answer has no usable power flow"
    now = fresh.assessment
    if not _is_same(now.loss_kw, result.loss_kw):
        return f"its answer loses {now.loss_kw:,.2f} kW"
    if result.unserved_kw is not None and not _is_same(now.unserved_kw, result.unserved_kw):
        return f"its answer leaves {now.unserved_kw:,.1f} kW without supply"
    if now.violations and not result.violations:
        return f"its answer breaks a limit: {now.violations[0]}"
    if version == 1 and now.preparation != result.preparation:
        return "its plan lacks step 0"
    # A later release may add details to the end of a warning.
    untold = (each for each in fresh.cautions if not each.startswith(tuple(result.warnings)))
    return next((f"it does not say that {caution}" for caution in untold), "")


def _unproven(store: Store, run: StoredRun, result: RunResult, network: Network) -> str:
    """Older releases took a few steps of a profile, or a failed power flow, for a proof."""
    point, profile = run.trial.point, network.profile
    is_partial = profile and len(profile.chosen) < len(profile.lengths_h)
    if is_partial and (result.proven or result.violations):
        return "its search saw only some steps of the profile"
    gaps_percent = (getattr(stage, "gap_percent", 0) for stage in point.stages)
    if result.proven and (result.gap_percent or 0) > max([1e-3, *gaps_percent]):
        return "its gap is too wide for a proof"
    has_failures = any(s["loss_kw"] is None for s in of_type(store.records(run), SolveRecord))
    is_conclusive = result.proven or result.infeasible or result.outage
    if has_failures and is_conclusive and not network.is_passive:
        return "it passed over power flows that did not converge"
    return ""


def _oversheds(run: StoredRun, result: RunResult, network: Network) -> str:
    """Older releases searched less well for the load to leave off."""
    if not result.outage or not result.unserved_kw or result.binding == "no way to a supply":
        return ""
    point, seed = run.trial
    least_kw = least_unserved_kw(point, network, seed)
    is_less = least_kw < result.unserved_kw and not _is_same(least_kw, result.unserved_kw)
    return f"leaves more load off than the {least_kw:,.1f} kW that it must" * is_less


def _is_same(now: float | None, then: float | None) -> bool:
    return math.isclose(now or 0, then or 0, rel_tol=1e-5, abs_tol=1e-3)
