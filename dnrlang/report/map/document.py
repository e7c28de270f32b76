"""A survey as the JSON that `map.js` draws, and the scripts themselves."""

from collections.abc import Iterable
from importlib.resources import files
from typing import Any

import numpy as np

from dnrlang.network.network import Branch
from dnrlang.powerflow.flow import finite
from dnrlang.report.map.readings import MapState, Survey

_ROUNDING_PU = 5e-8  # as in `OperatingLimits.violation_pu`
_LOCKS = {
    "locked": "locked",
    "out_of_service": "out of service",
    "reversed": "never closed: it would reverse the phases",
}


def scripts() -> list[str]:
    from plotly.offline import get_plotlyjs

    return [get_plotlyjs(), files(__package__).joinpath("map.js").read_text(encoding="utf-8")]


def document(survey: Survey) -> dict[str, Any]:
    network, layout, bounds = survey.network, survey.layout, survey.limits
    switchable, fixed = set(survey.point.switchable), set(survey.point.fixed)
    return {
        "toScale": layout.is_to_scale,
        "distanceUnit": survey.distance_unit,
        "voltageLimits": [limit for limit in bounds[:2] if finite(limit) is not None],
        "before": survey.before,
        "sources": network.sources,
        "buses": [
            {"name": None if bus.is_internal else bus.name, "at": place}
            for bus, place in zip(network.buses, layout.places.round(4).tolist())
        ],
        "branches": [
            {
                "name": branch.id,
                "ends": [branch.from_bus, branch.to_bus],
                "path": path.round(4).tolist(),
                "at": middle,
                **_role(branch, branch.id in switchable, branch.id in fixed),
            }
            for branch, path, middle in zip(
                network.branches, layout.paths, layout.middles.round(4).tolist()
            )
        ],
        "states": [_state(survey, reading) for reading in survey.readings],
    }


def _role(branch: Branch, is_switchable: bool, is_fixed: bool) -> dict[str, str]:
    """`kind` is a word for the reader. A `hold` is marked, and `why` says more of it."""
    if is_fixed:
        return {"kind": "switch", "hold": "fixed", "why": "fixed by the spec"}
    if is_switchable:
        return {"kind": "switch"}
    if branch.kind in _LOCKS:
        return {"kind": "switch", "hold": "locked", "why": _LOCKS[branch.kind]}
    kind = "switch" if branch.kind == "switch" else branch.device
    # A mark on every transformer and plain line would hide the map.
    if branch.kind in ("fixed", "split") and branch.device != "transformer":
        return {"kind": kind, "hold": "fixed", "why": "fixed"}
    return {"kind": kind, "why": "not operated"} if kind == "switch" else {"kind": kind}


def _state(survey: Survey, reading: MapState) -> dict[str, Any]:
    network, state, detail = survey.network, reading.state, reading.detail
    is_shown = np.array([not bus.is_internal for bus in network.buses])
    fields: dict[str, Any] = {
        "title": state.title,
        "summary": _summary(reading, is_shown),
        "open": _places(branch.id in state.open for branch in network.branches),
        "failed": _places(branch.id in state.failed for branch in network.branches),
        "dead": _places(~reading.is_live),
    }
    named = {(breach.limit, breach.where) for breach in state.breaches}
    bad_buses = np.array([("voltage", bus.name) in named for bus in network.buses])
    bad_branches = np.array([("loading", b.id) in named for b in network.branches], dtype=bool)
    if reading.low_pu is not None and reading.high_pu is not None:
        bad_buses |= reading.low_pu <= survey.limits.min_voltage_pu - _ROUNDING_PU
        bad_buses |= reading.high_pu >= survey.limits.max_voltage_pu + _ROUNDING_PU
        fields |= {"low": _numbers(reading.low_pu, 4), "distance": _numbers(reading.distances, 4)}
        fields["profile"] = reading.profile()
        if network.phase_count > 1:
            fields["high"] = _numbers(reading.high_pu, 4)
    if detail and detail.loads_kw is not None:
        fields["load"] = _numbers(detail.loads_kw, 1)
    if detail and detail.flow.currents_kva is not None:
        fields["flow"] = _numbers(np.abs(detail.flow.currents_kva).sum(axis=1), 1)
    if detail and detail.loadings_percent is not None and detail.loadings_percent.any():
        bad_branches |= detail.loadings_percent > survey.limits.loading_percent
        is_rated = (detail.loadings_percent > 0) | [b.rating_kva > 0 for b in network.branches]
        fields["loading"] = _numbers(np.where(is_rated, detail.loadings_percent, np.nan), 1)
    return fields | {
        "badBuses": _places(bad_buses & is_shown),
        "badBranches": _places(bad_branches),
    }


def _summary(reading: MapState, is_shown: np.ndarray) -> str:
    if (detail := reading.detail) is None:
        parts = ["not solved"]
    elif not detail.flow.converged:
        parts = [detail.failure or "its power flow does not converge"]
    else:
        parts = [f"loss {detail.flow.loss_kw:,.2f} kW"]
    if reading.low_pu is not None and np.isfinite(reading.low_pu[is_shown]).any():
        parts.append(f"lowest voltage {np.nanmin(reading.low_pu[is_shown]):.4f} pu")
    if dead := int((is_shown & ~reading.is_live).sum()):
        parts.append(f"{dead:,} {'bus' if dead == 1 else 'buses'} without supply")
    return ", ".join(parts)


def _places(flags: Iterable[bool]) -> list[int]:
    return [place for place, flag in enumerate(flags) if flag]


def _numbers(values: np.ndarray, digits: int) -> list[float | None]:
    return list(map(finite, values.astype(float).round(digits).tolist()))
