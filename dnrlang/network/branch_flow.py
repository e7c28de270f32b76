"""A balanced network as the branch flow equations see it, which is what a lower bound needs.

The units are those of `network.py`. A shunt is the complex power that it draws at 1 pu. Angles
are left out, since they change nothing in a radial network.
"""

import cmath
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from dnrlang.diagnostics import DnrError, listing
from dnrlang.network.topology import Graph

# Below this a solver has an impedance of its own, so how parallel branches share is unknown.
_IDEAL_PER_KVA = 1e-12


class NotCoveredError(DnrError):
    """The bound has no model of this network. The message is the reason, as a clause."""


class BusData(NamedTuple):
    load_kva: complex = 0j  # follows the load level
    steady_kva: complex = 0j  # does not; generation is negative
    shunt_kva: complex = 0j  # what it draws is no loss
    held_pu: float = 0.0  # above 0 at a source, or where a generator holds the voltage
    is_watched: bool = True  # whether the voltage limits apply
    # What the branches on the bus draw while all are open. Its real part is a loss.
    idle_kva: complex = 0j


class PiSection(NamedTuple):
    """A pi section. Its series impedance lies between `V_from / ratio` and `V_to`."""

    from_bus: int
    to_bus: int
    z_per_kva: complex
    ratio: complex = 1
    # At the two buses' own voltages. A line that is open at one end still charges from the other.
    closed_shunts_kva: tuple[complex, complex] = (0j, 0j)
    open_shunts_kva: tuple[complex, complex] = (0j, 0j)
    # At 100% loading the series current is at most the rating, plus the slack times the voltage.
    rating_kva: float = math.inf
    rating_slack_kva: float = 0.0

    def reversed(self) -> "PiSection":
        scale = abs(self.ratio)
        return PiSection(
            self.to_bus,
            self.from_bus,
            self.z_per_kva * scale**2,
            1 / self.ratio,
            self.closed_shunts_kva[::-1],
            self.open_shunts_kva[::-1],
            self.rating_kva / scale,
            self.rating_slack_kva / scale,
        )


class BranchFlowData(NamedTuple):
    buses: dict[int, BusData]  # those of the graph, by their index in the network
    sections: tuple[PiSection, ...]  # one for each link


def assemble(
    graph: Graph, buses: Mapping[int, BusData], sections: Mapping[int, PiSection]
) -> BranchFlowData:
    """Keep what the graph keeps. `sections` is by branch; one element needs only one of them.

    Raises:
        NotCoveredError: The branches make something that is no tree of pi sections.
    """
    kept = {bus: buses[bus] for bus in sorted(graph.node_of_bus)}
    always_open = graph.open_ids(())
    for index, section in sections.items():
        name, ends = graph.network.branches[index].id, section[:2]
        if kept.keys().isdisjoint(ends):
            continue
        if index not in graph.link_of_branch and name not in always_open:
            raise NotCoveredError(f"branch {name} closes a loop that no switch opens")
        shunts = *section.closed_shunts_kva, *section.open_shunts_kva
        if min(part.real for part in (section.z_per_kva, *shunts)) < 0:
            raise NotCoveredError(f"branch {name} has a negative resistance or conductance")
        for bus, shunt_kva in zip(ends, section.open_shunts_kva):
            if bus in kept:
                kept[bus] = kept[bus]._replace(idle_kva=kept[bus].idle_kva + shunt_kva)
    merged = (
        _in_parallel([sections[b] for b in link.branches if b in sections], graph.ids([index]))
        for index, link in enumerate(graph.links)
    )
    return BranchFlowData(kept, tuple(merged))


def _in_parallel(members: Sequence[PiSection], names: list[str]) -> PiSection:
    first = members[0]
    if len(members) == 1:
        return first
    members = [m if m.from_bus == first.from_bus else m.reversed() for m in members]
    if not all(cmath.isclose(m.ratio, first.ratio, rel_tol=1e-12) for m in members):
        raise NotCoveredError(f"the parallel branches {listing(names)} differ in their ratios")
    if any(abs(m.z_per_kva) < _IDEAL_PER_KVA for m in members):
        z_per_kva, rating = 0j, (math.inf, 0.0)
    elif admittance := sum(1 / m.z_per_kva for m in members):
        z_per_kva = 1 / admittance
        shares = (abs(z_per_kva / m.z_per_kva) for m in members)
        rating = min((m.rating_kva / s, m.rating_slack_kva / s) for m, s in zip(members, shares))
    else:
        raise NotCoveredError(f"the parallel branches {listing(names)} are in resonance")

    def summed(pairs: list[tuple[complex, complex]]) -> tuple[complex, complex]:
        return sum(pair[0] for pair in pairs), sum(pair[1] for pair in pairs)

    closed = summed([m.closed_shunts_kva for m in members])
    opened = summed([m.open_shunts_kva for m in members])
    return PiSection(first.from_bus, first.to_bus, z_per_kva, first.ratio, closed, opened, *rating)
