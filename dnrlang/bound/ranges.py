"""What voltages and flows can be, in any configuration that keeps the limits and the ceiling.

All is derived from the data. Only where no cap on the voltage follows is one assumed. Voltages
and currents are squared, and a power is two rows: active and reactive.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dnrlang.bound.arcs import Arcs
from dnrlang.bound.one_tree import ASSUMED_CAP_PU
from dnrlang.powerflow.flow import DEAD_PU
from dnrlang.problem.limits import OperatingLimits

# Stands for infinity, which would turn into NaN at a zero impedance.
UNBOUNDED = 1e15
# A solver's own error may carry a configuration across a limit.
_VOLTAGE_SLACK_PU = 2e-6
_LOADING_SLACK = 1e-4
_REFINEMENTS = 3
_MAX_FLOW_PASSES = 500
_WITH_SUM = np.array([[1.0, 0.0], [0.0, 1.0], [1.0, 1.0]])


class Ranges(NamedTuple):
    least_voltage: np.ndarray  # by bus
    most_voltage: np.ndarray
    # The others are by arc, and hold while it is in use.
    most_arriving_voltage: np.ndarray
    most_current: np.ndarray
    least_flow: np.ndarray  # in the series impedance, at its sending end
    most_flow: np.ndarray
    least_sent: np.ndarray  # out of the tail
    assumes_cap: bool


def derive_ranges(
    arcs: Arcs,
    limits: OperatingLimits,
    scale: float,
    most_loss: float,
    check_time: Callable[[], None],
) -> Ranges:
    """`scale` is the load level, and `most_loss` the ceiling on the loss at that level."""
    draw = parts(scale * arcs.load + arcs.steady)
    draw[1, arcs.holds_voltage] = -UNBOUNDED
    most_loss = min(most_loss, UNBOUNDED)
    low, high, assumes_cap = _voltage_band(arcs, limits, draw, most_loss)
    for _ in range(_REFINEMENTS):
        check_time()
        current = _most_currents(arcs, limits, draw, most_loss, low, high)
        arriving, sent = _least_flows(arcs, draw, low, high, current)
        rises = np.minimum(
            _rises(arcs, arriving), 2 * np.abs(arcs.z) * np.sqrt(current * high[arcs.head])
        )
        most_arriving = _highest_voltages(arcs, arcs.held_pu**2, rises, high)
        high = np.where(arcs.is_source, high, _by_head(arcs, most_arriving))
    apparent = np.sqrt(current * arcs.gain * high[arcs.tail])
    z = parts(arcs.z)
    least = np.maximum(arriving[:2] + np.minimum(z, 0) * current, -apparent)
    most = np.minimum(_most_drawn(arcs, draw, high, current, most_loss)[:, None], apparent)
    return Ranges(low, high, most_arriving, current, least, most, sent[:2], assumes_cap)


def parts(values: np.ndarray) -> np.ndarray:
    return np.array([values.real, values.imag])


def _voltage_band(
    arcs: Arcs, limits: OperatingLimits, draw: np.ndarray, most_loss: float
) -> tuple[np.ndarray, np.ndarray, bool]:
    """Return each bus's least and most, and whether the most is an assumption."""
    # Along a path Σ|z||I| <= sqrt(Σ|z|²/r · Σr|I|²), by Cauchy and Schwarz.
    spread = _by_head(arcs, _divided(np.abs(arcs.z) ** 2, arcs.z.real)).sum()
    swing_pu, taps = np.sqrt(spread * most_loss), _all_taps(arcs)
    sources_pu = arcs.held_pu[arcs.is_source]
    floor_pu = max(0.0, sources_pu.min() / taps - taps * swing_pu)
    cap_pu = min(taps * (sources_pu.max() + swing_pu), _cap_by_injections_pu(arcs, draw))

    watched = np.array([bus.is_watched for bus in arcs.buses])
    limit_pu = max(limits.min_voltage_pu - _VOLTAGE_SLACK_PU, DEAD_PU)
    low_pu = np.maximum(floor_pu, np.where(watched, limit_pu, 0))
    high_pu = np.minimum(
        cap_pu, np.where(watched, limits.max_voltage_pu + _VOLTAGE_SLACK_PU, np.inf)
    )
    held, slack_pu = arcs.held_pu > 0, _VOLTAGE_SLACK_PU * arcs.holds_voltage
    low_pu[held] = np.maximum(low_pu, arcs.held_pu - slack_pu)[held]
    high_pu[held] = np.minimum(high_pu, arcs.held_pu + slack_pu)[held]
    assumes_cap = bool(high_pu.max() > ASSUMED_CAP_PU)
    return low_pu**2, np.clip(high_pu, 0, ASSUMED_CAP_PU) ** 2, assumes_cap


def _all_taps(arcs: Arcs) -> float:
    """Return the most by which the taps on a path can scale a voltage or a current."""
    by_link = dict(zip(arcs.link, np.abs(np.log(arcs.gain)) / 2))
    return float(np.exp(min(sum(by_link.values()), 10.0)))


def _cap_by_injections_pu(arcs: Arcs, draw: np.ndarray) -> float:
    """Capacitors feed more as the voltage rises, so the highest one obeys v <= a + b v."""
    zeros, ones = np.zeros(len(arcs.buses)), np.ones(len(arcs.buses))
    current = np.full(len(arcs), UNBOUNDED)

    def highest(draw: np.ndarray, at_shunts: np.ndarray, at_sources: np.ndarray) -> float:
        rises = _rises(arcs, _least_flows(arcs, draw, zeros, at_shunts, current)[0])
        all_rises = _all_taps(arcs) ** 2 * (at_sources.max() + _by_head(arcs, rises).sum())
        arriving = _highest_voltages(arcs, at_sources, rises, all_rises * ones)
        return float(arriving.max(initial=at_sources.max()))

    a, b = highest(draw, zeros, arcs.held_pu**2), highest(0 * draw, ones, zeros)
    return float(np.sqrt(a / (1 - b))) if b < 1 else np.inf


def _most_currents(
    arcs: Arcs,
    limits: OperatingLimits,
    draw: np.ndarray,
    most_loss: float,
    low: np.ndarray,
    high: np.ndarray,
) -> np.ndarray:
    ends_pu = np.sqrt([arcs.gain * high[arcs.tail], high[arcs.head]])
    shunts = np.abs(arcs.shunt).sum() + np.abs([arcs.tail_shunt, arcs.head_shunt]).sum()
    drawn = _divided(np.hypot(*draw), np.sqrt(low))[~arcs.is_source].sum()
    highest_pu = np.sqrt(high.max())
    most = np.minimum(
        _divided(ends_pu.sum(axis=0), np.abs(arcs.z)),
        _all_taps(arcs) * (drawn + shunts * highest_pu),
    )
    if limits.loading_percent < np.inf:
        share = limits.loading_percent / 100 + _LOADING_SLACK
        most = np.minimum(most, share * arcs.rating + arcs.rating_slack * highest_pu)
    by_loss = np.where(arcs.z.real > 0, _divided(most_loss, arcs.z.real), UNBOUNDED)
    return np.asarray(np.minimum(most**2, by_loss))


def _least_flows(
    arcs: Arcs, draw: np.ndarray, low: np.ndarray, high: np.ndarray, current: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the least that leaves each arc's impedance, and the least that leaves its tail.

    No arc carries back more than all that the network injects. Each pass then takes off what the
    loads on the way absorb, and the result is valid after any number of passes. The third row is
    for P + Q, in which a load makes up for a cable's charging.
    """

    def least(shunt: np.ndarray, buses: np.ndarray) -> np.ndarray:
        rows = _WITH_SUM @ parts(shunt)
        return np.asarray(np.minimum(rows * low[buses], rows * high[buses]))

    shunts = least(arcs.shunt[arcs.head] + arcs.head_shunt, arcs.head)
    own = (_WITH_SUM @ draw)[:, arcs.head] + shunts
    on_the_way = (
        least(arcs.tail_shunt, arcs.tail) + np.minimum(_WITH_SUM @ parts(arcs.z), 0) * current
    )
    floors = [-_by_head(arcs, -row).sum() for row in own + np.minimum(on_the_way, 0)]
    arriving = np.outer(floors, np.ones(len(arcs)))
    for _ in range(_MAX_FLOW_PASSES):
        sent = arriving + on_the_way
        onward = np.where(arcs.is_forced, sent, np.minimum(sent, 0))[:, arcs.after]
        beyond = [np.bincount(arcs.before, row, len(arcs)) for row in onward]
        arriving, previous = np.maximum(arriving, own + beyond), arriving
        if np.array_equal(arriving, previous):
            break
    return arriving, arriving + on_the_way


def _most_drawn(
    arcs: Arcs, draw: np.ndarray, high: np.ndarray, current: np.ndarray, most_loss: float
) -> np.ndarray:
    """Return the most that all buses and branches together can draw."""
    shunts = parts(np.concatenate([arcs.shunt, arcs.tail_shunt, arcs.head_shunt]))
    drawn = np.maximum(np.hstack([draw, shunts * high.max()]), 0).sum(axis=1)
    drawn[1] += UNBOUNDED * arcs.holds_voltage.any()
    z = np.maximum(parts(arcs.z), 0)
    per_loss = _divided(z, z[0]).max(axis=1, initial=0)
    by_loss = np.where(per_loss < UNBOUNDED, per_loss * most_loss, UNBOUNDED)
    return np.asarray(drawn + np.minimum(by_loss, z @ current))


def _rises(arcs: Arcs, arriving: np.ndarray) -> np.ndarray:
    """Over an impedance the voltage changes by -2 (r P + x Q) - |z|² l, with P, Q as they leave."""
    (r, x), (p, q, both) = parts(arcs.z), arriving
    shared = np.minimum(r, x)
    drops = np.maximum(r * p + x * q, (r - shared) * p + (x - shared) * q + shared * both)
    return np.where(x < 0, UNBOUNDED, -2 * drops)


def _highest_voltages(
    arcs: Arcs, at_sources: np.ndarray, rises: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """Return the most that each arc delivers: the best of all walks that are as short as a path."""
    from_source = np.where(arcs.is_source, at_sources, -np.inf)[arcs.tail]
    arriving = np.full(len(arcs), -np.inf)
    for _ in arcs.buses:
        sending = from_source.copy()
        np.maximum.at(sending, arcs.after, arriving[arcs.before])
        arriving, previous = np.minimum(arcs.gain * sending + rises, high[arcs.head]), arriving
        if np.array_equal(arriving, previous):
            break
    return np.asarray(np.maximum(arriving, 0))


def _by_head(arcs: Arcs, values: np.ndarray) -> np.ndarray:
    """Return for each bus the greatest value of an arc into it, or 0."""
    greatest = np.zeros(len(arcs.buses))
    np.maximum.at(greatest, arcs.head, values)
    return greatest


def _divided(above: np.ndarray | float, below: np.ndarray) -> np.ndarray:
    """Divide figures that are not negative. 0 / 0 is 0."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.asarray(np.minimum(np.nan_to_num(above / below), UNBOUNDED))
