"""Which nodes have supply, conductor by conductor. A search asks this of every candidate."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

if TYPE_CHECKING:
    from dnrlang.network.models.opendss import Coupling


class NodeSupply:
    def __init__(
        self, couplings: Mapping[str, Sequence[Coupling]], node_count: int, sources: Sequence[int]
    ) -> None:
        self._index = {name: place for place, name in enumerate(couplings)}
        self._sources = np.array(sources, dtype=int)
        wires, windings = [], []
        side_count = unit_count = 0
        for branch, own in enumerate(couplings.values()):
            for sides in own:
                if len(sides) == 2 and len(sides[0]) == len(sides[1]) == 1:
                    wires.append((sides[0][0], sides[1][0], branch))
                    continue
                for side in sides:
                    windings += [(node, side_count, unit_count, branch) for node in side]
                    side_count += 1
                unit_count += 1
        table = np.array(wires, dtype=np.int32).reshape(-1, 3)
        self._tails, self._heads, self._wire_branches = table[np.argsort(table[:, 0])].T
        self._starts = np.searchsorted(self._tails, np.arange(node_count + 1)).astype(np.int32)
        self._windings = np.array(windings, dtype=int).reshape(-1, 4)
        self._shape = node_count, node_count
        self._side_count, self._unit_count = side_count, unit_count

    def live(self, open_ids: frozenset[str]) -> np.ndarray:
        is_open = np.zeros(len(self._index), dtype=bool)
        is_open[[self._index[name] for name in open_ids if name in self._index]] = True
        # An open wire leads back to its own tail, which keeps the matrix's layout.
        heads = np.where(is_open[self._wire_branches], self._tails, self._heads)
        wires = csr_array((np.ones(len(heads)), heads, self._starts), shape=self._shape)
        count, zone_of_node = connected_components(wires, directed=False)
        live = np.zeros(count, dtype=bool)
        live[zone_of_node[self._sources]] = True
        nodes, sides, units, _ = self._windings[~is_open[self._windings[:, 3]]].T
        zones = zone_of_node[nodes]
        while True:
            dead_in_side = np.bincount(sides[~live[zones]], minlength=self._side_count)
            fed = np.zeros(self._unit_count, dtype=bool)
            fed[units[dead_in_side[sides] == 0]] = True
            reached = zones[fed[units]]
            if live[reached].all():
                return np.asarray(live[zone_of_node])
            live[reached] = True
