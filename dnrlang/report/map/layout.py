"""Where buses and branches are drawn, and how the supply reaches them."""

import cmath
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from dnrlang.network.network import Network

_LEAST_SHARE_PLACED = 0.4
_GOLDEN_ANGLE_RAD = 2.39996
_NUDGE, _BOW = 0.12, 0.4

# Each bus that is reached, after the one that feeds it: that bus and the branch between them.
Feeds = dict[int, tuple[int, int] | None]


class MapLayout(NamedTuple):
    places: np.ndarray  # buses × 2
    paths: list[np.ndarray]  # for each branch, points × 2
    middles: np.ndarray  # branches × 2: where a branch's mark goes
    is_to_scale: bool


def supply(network: Network, open_ids: Collection[str]) -> Feeds:
    feeds: Feeds = dict.fromkeys(network.sources)
    _spread(feeds, _neighbours(network, open_ids), list(feeds))
    return feeds


def branch_lengths(network: Network) -> tuple[np.ndarray, str]:
    """Return what each branch adds to the distance from a source, and the unit.

    Few formats give lengths, so the impedance of lines stands in for them. That of a transformer
    would dwarf it, and counts as nothing.
    """
    buses = network.buses
    if not all(bus.kv for bus in buses if not bus.is_internal):
        return np.ones(len(network.branches)), "branches"
    per_unit = [
        abs(complex(b.r_per_kva, b.x_per_kva)) * max(buses[b.from_bus].kv, buses[b.to_bus].kv) ** 2
        if b.device != "transformer"
        else 0
        for b in network.branches
    ]
    return 1e3 * np.array(per_unit) / network.phase_count, "ohms of line"


def layout_of(network: Network, open_ids: Collection[str]) -> MapLayout:
    """Use the file's coordinates if it has enough; otherwise draw this state as a tree."""
    feeds = _forest(network, open_ids)
    given = np.array([bus.position or (np.nan, np.nan) for bus in network.buses], dtype=float)
    known = np.isfinite(given).all(axis=1)
    is_to_scale = bool(
        known.sum() > _LEAST_SHARE_PLACED * network.bus_count and np.ptp(given[known], axis=0).any()
    )
    places = _completed(network, given, feeds) if is_to_scale else _as_tree(feeds)
    extent = np.ones(2) if is_to_scale else np.maximum(np.ptp(places, axis=0), 1)
    fed_bus = {feed[1]: bus for bus, feed in feeds.items() if feed}
    paths, middles, taken = [], [], list[np.ndarray]()
    seen: dict[frozenset[int], int] = {}
    for index, branch in enumerate(network.branches):
        ends = sorted((branch.from_bus, branch.to_bus), key=lambda b: (b == fed_bus.get(index), b))
        tail, head = places[ends]
        if index not in fed_bus:
            # A straight tie or twin may lie on top of other lines.
            count = seen[frozenset(ends)] = seen.get(frozenset(ends), 0) + 1
            path = _bowed(tail, head, extent, _BOW * ((count + 1) // 2) * (-1) ** count)
        elif is_to_scale or tail[1] == head[1]:
            path = np.array([tail, head])
        else:
            path = np.array([tail, (tail[0], head[1]), head])
        paths.append(path)
        middles.append(path[-2:].mean(axis=0) if index in fed_bus else _free_spot(path, taken))
    return MapLayout(places, paths, np.array(middles).reshape(-1, 2), is_to_scale)


def _neighbours(network: Network, open_ids: Collection[str]) -> list[list[tuple[int, int]]]:
    neighbours: list[list[tuple[int, int]]] = [[] for _ in network.buses]
    for index, branch in enumerate(network.branches):
        if branch.id not in open_ids:
            neighbours[branch.from_bus].append((branch.to_bus, index))
            neighbours[branch.to_bus].append((branch.from_bus, index))
    return neighbours


def _spread(feeds: Feeds, neighbours: list[list[tuple[int, int]]], queue: list[int]) -> None:
    for bus in queue:
        for other, branch in neighbours[bus]:
            if other not in feeds:
                feeds[other] = bus, branch
                queue.append(other)


def _forest(network: Network, open_ids: Collection[str]) -> Feeds:
    """Like `supply`, but what is dead hangs on an open branch, or else stands alone."""
    feeds, every = supply(network, open_ids), _neighbours(network, ())
    _spread(feeds, every, list(feeds))
    for bus in range(len(network.buses)):
        if bus not in feeds:
            feeds[bus] = None
            _spread(feeds, every, [bus])
    return feeds


def _completed(network: Network, given: np.ndarray, feeds: Feeds) -> np.ndarray:
    """Scale to about 1000, and put each bus without a place of its own beside a neighbour."""
    given = np.where(np.isfinite(given).all(axis=1, keepdims=True), given, np.nan)
    given -= np.nanmin(given, axis=0)
    spots = (given[:, 0] + 1j * given[:, 1]) * 1000 / np.nanmax(given)
    lengths = np.array([abs(spots[b.from_bus] - spots[b.to_bus]) for b in network.branches])
    nudge = _NUDGE * (float(np.median(lengths[lengths > 0])) if (lengths > 0).any() else 100)
    for bus, near in enumerate(_neighbours(network, ())):
        around = spots[[other for other, _ in near]]
        if np.isnan(spots[bus]) and np.isfinite(around).sum() > 1:
            spots[bus] = np.nanmean(around)
    for bus, feed in reversed(feeds.items()):
        if feed and np.isnan(spots[feed[0]]):
            spots[feed[0]] = spots[bus]
    crowd: dict[complex, int] = {}
    for bus, feed in feeds.items():
        if np.isnan(spots[bus]):
            spots[bus] = spots[feed[0]] if feed else 0
        others = crowd[spots[bus]] = crowd.get(spots[bus], -1) + 1
        spots[bus] += cmath.rect(nudge * others**0.5, _GOLDEN_ANGLE_RAD * (others + bus))
        crowd.setdefault(spots[bus], 0)
    return np.column_stack([spots.real, spots.imag])


def _as_tree(feeds: Feeds) -> np.ndarray:
    children: dict[int, list[int]] = {bus: [] for bus in feeds}
    reach = dict.fromkeys(feeds, 0)
    for bus, feed in reversed(feeds.items()):
        if feed:
            children[feed[0]].append(bus)
            reach[feed[0]] = max(reach[feed[0]], reach[bus] + 1)
    places = np.zeros((len(feeds), 2))
    row, waiting = 0, [(bus, 0) for bus, feed in reversed(feeds.items()) if feed is None]
    while waiting:
        bus, depth = waiting.pop()
        places[bus] = depth, -row
        row += not children[bus]
        # The longest branch runs straight on.
        waiting += ((child, depth + 1) for child in sorted(children[bus], key=reach.__getitem__))
    return places


def _free_spot(path: np.ndarray, taken: list[np.ndarray]) -> np.ndarray:
    """Return a point near the middle that is clear of the others, as ties cross there."""
    options = path[[6, 4, 8, 5, 7]]
    size = np.maximum(np.ptp(path, axis=0), 1e-9)
    gaps = np.abs(options[:, None] - np.reshape(taken, (-1, 2))) / size
    taken.append(options[(gaps.max(axis=2) > 0.08).all(axis=1).argmax()])
    return taken[-1]


def _bowed(tail: np.ndarray, head: np.ndarray, extent: np.ndarray, bow: float) -> np.ndarray:
    along = np.linspace(0, 1, 13)[:, None]
    x, y = (head - tail) / extent
    path: np.ndarray = tail + along * (head - tail)
    path += bow * along * (1 - along) * np.array([-y, x]) * extent
    return path
