"""A model's own load shapes. The engine follows them; the figures here only pick the steps."""

from typing import Any

import numpy as np

from dnrlang.diagnostics import Code, Span, fault
from dnrlang.network.network import Network
from dnrlang.network.profile import LoadSnapshot, Profile
from dnrlang.powerflow.opendss.injections import injections
from dnrlang.powerflow.opendss.solver import make_solver
from dnrlang.readers.profiles.assembly import Series, profile_of

_HOURS = {"daily": 24, "yearly": 8760}
_SHORTEST_STEP_H = {"daily": 1 / 60, "yearly": 0.25}


def own_profile(network: Network, period: str, at_h: float | None, named_at: Span) -> Profile:
    solver = make_solver(network)
    solver.prepare(solver.as_given, LoadSnapshot(shapes=period))
    engine, shape_of = solver.engine, {}
    for each in injections(engine, solver.bus_index):
        names = (engine.Properties.Value(key) for key in (period, "daily"))
        shape_of[each] = next(filter(None, names), "").lower()
    shapes = {name: _shape(engine, name, named_at) for name in set(shape_of.values()) - {""}}
    if not shapes:
        message = f"no load or generator of this model has a `{period}` shape"
        raise fault(Code.CONTRADICTION, named_at, message, 'give `loads = profile("...")`')
    finest_h = min(np.diff(hours, prepend=0).clip(1e-9).min() for hours, _, _ in shapes.values())
    step_h = min(1.0, max(finest_h, _SHORTEST_STEP_H[period]))
    hours = step_h * np.arange(1, round(_HOURS[period] / step_h) + 1)
    lengths_h = np.full(len(hours), step_h)
    if at_h is not None:
        hours, lengths_h = np.array([at_h]), np.zeros(1)
    factors = {
        name: np.interp(hours, own_h, values, period=own_h[-1] or 1)
        for name, (own_h, values, _) in shapes.items()
    }
    active = {
        each: Series(factors[name], 1 + 0j if shapes[name][2] else each.kva)
        for each, name in shape_of.items()
        if name
    }
    return profile_of(network, list(shape_of), lengths_h, active, {}, shapes=(period, hours))


def _shape(engine: Any, name: str, named_at: Span) -> tuple[np.ndarray, np.ndarray, bool]:
    """Return its hours, its values, and whether those are kW."""
    shapes = engine.LoadShape
    shapes.Name(name)
    values = np.array(shapes.PMult(), dtype=float)
    # The engine would crash on it.
    if len(values) != shapes.Npts() or not engine.Properties.Value("mult").strip("[] "):
        message = f"load shape {name} has no values: its file could not be read"
        raise fault(Code.UNREADABLE_FILE, named_at, message)
    interval_h = shapes.HrInterval()
    hours = interval_h * np.arange(1, len(values) + 1) if interval_h else shapes.TimeArray()
    return np.array(hours, dtype=float), values, bool(shapes.UseActual())
