"""Plain twins of the tuned code, written straight from the paper. They share nothing with it."""

from itertools import combinations, product

import networkx as nx
import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import Pauli, Statevector
from scipy.linalg import expm, null_space


def closed_graph(branches, sources, opened):
    graph = nx.MultiGraph([("root", source, f"source {source}", {}) for source in sources])
    graph.add_nodes_from(bus for branch in branches for bus in branch[1:3])
    graph.add_edges_from((a, b, key, {}) for key, a, b, *_ in branches if key not in opened)
    return graph


def is_radial(branches, sources, opened):
    return nx.is_tree(closed_graph(branches, sources, opened))


def radial_sets(branches, sources):
    count = sum(branch[5] for branch in branches)
    choices = map(frozenset, combinations([branch[0] for branch in branches], count))
    return [opened for opened in choices if is_radial(branches, sources, opened)]


def opening_list(branches, sources, opened, tie, fixed=()):
    graph = closed_graph(branches, sources, opened)
    path = nx.shortest_path(graph, *sorted(branches[tie - 1][1:3]))
    keys = (next(iter(graph[a][b])) for a, b in nx.utils.pairwise(path))
    return [key for key in keys if isinstance(key, int) and key not in fixed]


def decode(branches, sources, ties, actions, fixed=()):
    """Algorithm 1."""
    opened = set(ties)
    for tie, action in zip(ties, actions):
        if action and (path := opening_list(branches, sources, opened, tie, fixed)):
            opened = opened - {tie} | {path[(action - 1) % len(path)]}
    return frozenset(opened)


def widths(branches, sources, ties, fixed=()):
    """Eqs. 5 and 6."""
    reachable, found = {frozenset(ties)}, []
    for tie in ties:
        paths = {
            opened: opening_list(branches, sources, opened, tie, fixed) for opened in reachable
        }
        found.append(max(map(len, paths.values())).bit_length())
        reachable |= {opened - {tie} | {key} for opened, path in paths.items() for key in path}
    return tuple(found)


def all_actions(stage_widths):
    """Return every tuple of actions, in the order of the codes."""
    ranges = (range(1 << width) for width in reversed(stage_widths))
    return np.array([actions[::-1] for actions in product(*ranges)])


def features(stage_widths, actions):
    """Eq. 10, as a design matrix."""
    hot = [np.eye(1 << width)[actions[:, s]] for s, width in enumerate(stage_widths)]
    pairs = [np.einsum("nk,nl->nkl", a, b).reshape(len(a), -1) for a, b in combinations(hot, 2)]
    return np.hstack([np.ones((len(actions), 1)), *hot, *pairs])


def state(circuit):
    """Eqs. 18 to 20, from the matrices."""
    built = QuantumCircuit(circuit.qubits)
    for qubit in range(circuit.qubits):
        built.ry(2 * circuit.warm_angle_rad, qubit)
        if circuit.reference >> qubit & 1:
            built.x(qubit)
    generator = Pauli("YZ").to_matrix() + Pauli("ZY").to_matrix()
    for pair, angle in zip(combinations(range(circuit.qubits), 2), circuit.angles_rad):
        built.unitary(expm(-1j * angle * generator), pair)
    return Statevector(built).data


def sweep(buses, branches, sources, opened, base_kv=12.66, scale=1.0):
    """A backward/forward sweep. Returns the loss in kW, the lowest voltage and the amperes."""
    by_id = {branch[0]: complex(*branch[3:5]) for branch in branches}
    graph = closed_graph(branches, sources, opened)
    edges = [(a, b, next(iter(graph[a][b]))) for a, b in nx.bfs_edges(graph, "root")]
    phase_v = base_kv * 1e3 / 3**0.5
    volts = dict.fromkeys(graph, phase_v)
    for _ in range(200):
        amps = {
            bus: (scale * complex(p, q) * 1e3 / 3 / volts[bus]).conjugate() for bus, p, q in buses
        }
        amps["root"], before = 0, dict(volts)
        for above, below, _ in reversed(edges):
            amps[above] += amps[below]
        for above, below, key in edges:
            volts[below] = volts[above] - by_id.get(key, 0) * amps[below]
        if max(abs(volts[bus] - before[bus]) for bus in volts) < 1e-7:
            currents = {key: abs(amps[below]) for _, below, key in edges if key in by_id}
            loss_kw = sum(3e-3 * by_id[key].real * current**2 for key, current in currents.items())
            return loss_kw, min(map(abs, volts.values())) / phase_v, currents
    return np.inf, 0, {}


def landscape(buses, branches, sources, base_kv=12.66):
    """Sweep all radial configurations, many at once. Maps each to its loss and lowest voltage."""
    index = {bus[0]: place for place, bus in enumerate(buses)}
    kept = [place for name, place in index.items() if name not in sources]
    incidence = np.zeros((len(buses), len(branches)))
    for k, (_, a, b, *_) in enumerate(branches):
        incidence[[index[a], index[b]], k] = -1, 1
    incidence, loops = incidence[kept], null_space(incidence[kept])
    choices = np.array(list(combinations(range(len(branches)), loops.shape[1])))
    choices = choices[np.abs(np.linalg.det(loops[choices])) > 1e-9]
    z_pu = np.array([complex(*branch[3:5]) for branch in branches]) / base_kv**2
    mva = np.array([complex(*buses[place][1:]) for place in kept]) / 1e3
    feeding, found = np.linalg.pinv(incidence), {}
    for opened in np.array_split(choices, 100):  # few enough to stay in the cache
        # Any currents that feed the buses, less those around the loops that empty the open ones.
        undoing = np.linalg.inv(loops[opened])
        volts = np.ones((len(opened), len(kept)), dtype=complex)
        for _ in range(40):
            amps = (mva / volts).conj() @ feeding.T
            amps -= np.einsum("ckl,cl->ck", undoing, np.take_along_axis(amps, opened, 1)) @ loops.T
            drops = amps * z_pu
            np.put_along_axis(drops, opened, -np.einsum("ckl,ck->cl", undoing, drops @ loops), 1)
            volts, before = 1 - drops @ feeding, volts
            settled = np.abs(volts - before).max(axis=1) < 1e-8
            losses_kw = 1e3 * np.abs(amps[settled]) ** 2 @ z_pu.real
            lowest_pu = np.abs(volts[settled]).min(axis=1, initial=1)
            for own, *flow in zip(opened[settled].tolist(), losses_kw, lowest_pu):
                found[frozenset(branches[k][0] for k in own)] = flow
            opened, undoing, volts = opened[~settled], undoing[~settled], volts[~settled]
    return found


def sweeps(buses, branches, sources, opened, factors, base_kv=12.66):
    """Sweep one configuration at many moments: `factors` is buses × moments."""
    graph = closed_graph(branches, sources, opened)
    paths = np.zeros((len(buses), len(branches)))
    for row, (bus, *_) in enumerate(buses):
        for a, b in nx.utils.pairwise(nx.shortest_path(graph, "root", bus)[1:]):
            paths[row, next(iter(graph[a][b])) - 1] = 1
    z_pu = np.array([[complex(*branch[3:5])] for branch in branches]) / base_kv**2
    mva, volts = np.array([[complex(*bus[1:])] for bus in buses]) * factors / 1e3, 1
    for _ in range(30):
        amps = paths.T @ (mva / volts).conj()
        volts = 1 - paths @ (z_pu * amps)
    return 1e3 * (z_pu.real * np.abs(amps) ** 2).sum(axis=0), np.abs(volts).min(axis=0)
