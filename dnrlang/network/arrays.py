"""A network's buses and branches as arrays, made once however many graphs are cut from it."""

import weakref
import zlib

import numpy as np

from dnrlang.network.network import Branch, Bus, Network


class NetworkArrays:
    def __init__(self, network: Network) -> None:
        buses, branches = network.buses, network.branches
        self.kv = np.array([bus.kv for bus in buses])
        self.load_kw = np.array([bus.load_kw for bus in buses])
        self.is_internal = np.array([bus.is_internal for bus in buses])
        counts = (bus.load_kw > 0 if bus.customers is None else bus.customers for bus in buses)
        self.customers = np.fromiter(counts, int)
        self.branch_ends = np.array([branch[1:3] for branch in branches], int)
        self.z_per_kva = np.array([complex(b.r_per_kva, b.x_per_kva) for b in branches])
        self.rating_kva = np.array([branch.rating_kva for branch in branches])
        self.emergency_kva = np.array([b.emergency_kva or b.rating_kva for b in branches])
        self.phase_mask = np.array([branch.phase_mask for branch in branches])
        self.branch_index = {branch.id: index for index, branch in enumerate(branches)}
        # A checksum of the fields that only describe, which the digest leaves out.
        bus_from, branch_from = Bus._fields.index("customers"), Branch._fields.index("display_name")
        described = [bus[bus_from:] for bus in buses], [row[branch_from:] for row in branches]
        self.description = zlib.crc32(repr(described).encode(errors="replace"))


_made: dict[int, NetworkArrays] = {}


def arrays_of(network: Network) -> NetworkArrays:
    if id(network) not in _made:
        _made[id(network)] = NetworkArrays(network)
        weakref.finalize(network, _made.pop, id(network))
    return _made[id(network)]
