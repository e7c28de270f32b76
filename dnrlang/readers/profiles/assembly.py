"""From what each injection follows to a `Profile`."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dnrlang.network.network import Network
from dnrlang.network.profile import Profile, ProfileAssignment
from dnrlang.powerflow.flow import Injection
from dnrlang.readers.profiles.choice import choose_steps
from dnrlang.readers.profiles.columns import is_storage


class Series(NamedTuple):
    """A power over time, as the product of the two."""

    factors: np.ndarray
    kva: complex


def profile_of(
    network: Network,
    injections: Sequence[Injection],
    lengths_h: np.ndarray,
    active: Mapping[Injection, Series],
    reactive: Mapping[Injection, Series],
    *,
    is_one_factor: bool = False,
    shapes: tuple[str, np.ndarray] | None = None,
) -> Profile:
    """Reactive power follows the active where it has no series. `shapes` gives each step's hour."""
    places: dict[bytes, int] = {}
    columns: list[np.ndarray] = []

    def place(factors: np.ndarray) -> int:
        if (found := places.setdefault(factors.tobytes(), len(columns))) == len(columns):
            columns.append(factors)
        return found

    followers, steady = [], np.ones(len(lengths_h))
    mean_load_kw = np.array([bus.load_kw for bus in network.buses])
    shares = lengths_h / lengths_h.sum() if lengths_h.any() else steady
    weights_kw: dict[int, float] = {}
    for each in (each for each in injections if each in active or each in reactive):
        p = active.get(each, Series(steady, each.kva))
        q = reactive.get(each, p)
        followers.append(
            ProfileAssignment(each.key, place(p.factors), p.kva.real, place(q.factors), q.kva.imag)
        )
        series, sign = followers[-1].kw_series, -1 if each.is_generator else 1
        weights_kw[series] = weights_kw.get(series, 0.0) + sign * p.kva.real
        if not each.is_generator and not is_storage(each):
            mean_load_kw[each.bus] += p.kva.real * (shares @ p.factors) - each.kva.real
    groups = [columns[series] * kw for series, kw in weights_kw.items()] or [steady]
    table = np.column_stack([lengths_h, *([shapes[1]] if shapes else columns or [steady])])
    return Profile(
        packed=Profile.pack(table),
        width=table.shape[1],
        followers=() if is_one_factor or shapes else tuple(followers),
        shapes=shapes[0] if shapes else "",
        mean_load_kw=tuple(mean_load_kw.tolist()),
        chosen=choose_steps(np.column_stack(groups), lengths_h),
    )
