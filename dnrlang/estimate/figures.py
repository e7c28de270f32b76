"""The estimate of any measure, kept up to date along the loop of each exchange.

Each node holds the figures of all below it, as its parent sees them: sums such as the loss and the
interruptions, and extremes such as the lowest voltage. They follow from its children's alone, so an
exchange renews only those on its loop and above it. The root then has those of the whole network.
"""

from typing import NamedTuple

import numpy as np

from dnrlang.estimate.exchange import find_loop
from dnrlang.estimate.one_pass import Adjacency, ConstantCurrentModel, load_tree
from dnrlang.internals.jit import bare_kernel, kernel, subroutine
from dnrlang.measures.measure import Figure
from dnrlang.problem.limits import PU_PER_LOADING_PERCENT

# The columns of `FigureModel.weights`.
FIGURES: tuple[Figure, ...] = (
    "loss",
    "deviation",
    "saifi",
    "saidi",
    "ens",
    "loading",
    "feeder",
    "voltage",
    "operations",
)
# A node's columns. These add up: five figures, the failures that no device below clears, the
# customers, and the mean load.
_LOSS, _DEVIATION, _SAIFI, _SAIDI, _ENS, _UNCLEARED, _CUSTOMERS, _LOAD, _SUMS = range(9)
# Of these the highest counts. The last is the excess over a limit on loading.
_LOADING, _FEEDER, _EXCESS, _BY_CHANNEL = range(_SUMS, _SUMS + 4)
# Then for each channel: the load, and the worst sag, excess below the band, and excess above it.
_NONE = -1e9  # for an extreme of nothing


class FigureModel(NamedTuple):
    """Each row of `weights` is a score: the objective's, and then the excess over each limit."""

    weights: np.ndarray  # rows × figures
    offsets: np.ndarray
    has_voltages: bool  # whether any row or limit needs them
    has_deviation: bool
    no_load_pu: np.ndarray  # nodes × channels; NaN where a voltage does not count
    shares: np.ndarray  # of the time, by load level
    normal_kva: np.ndarray  # links × channels
    loads_kw: np.ndarray  # nodes × channels, all in each level's first
    is_station: np.ndarray
    # For reliability, as in `FailureModel`.
    served: np.ndarray  # nodes × 2: the share of all customers, and the mean load
    rates: np.ndarray
    trips: np.ndarray
    waits: np.ndarray
    switching_h: float


class _State(NamedTuple):
    tree: np.ndarray
    carried: np.ndarray
    sums: np.ndarray
    drops: np.ndarray
    loop: np.ndarray
    changed: np.ndarray
    stack: np.ndarray
    marks: np.ndarray  # the last is the latest stamp


class Models(NamedTuple):
    currents: ConstantCurrentModel
    figures: FigureModel
    adjacency: Adjacency


@kernel
def state_of(models: Models, opened: np.ndarray) -> _State:
    tree, _, carried = load_tree(models.currents, opened)
    nodes, channels = carried.shape
    state = _State(
        tree,
        carried,
        np.zeros((nodes, _BY_CHANNEL + 4 * channels)),
        np.zeros((nodes, channels)),
        np.zeros(nodes, np.int64),
        np.zeros(nodes, np.int64),
        np.zeros(nodes, np.int64),
        np.zeros(nodes + 1, np.int64),
    )
    _renew(models, state, tree[2], nodes)  # that order ends with the root
    return state


@bare_kernel
def _renew(models: Models, state: _State, nodes: np.ndarray, count: int) -> None:
    """Work out these nodes in turn, each from its children."""
    model, given, (starts, links, others) = models.currents, models.figures, models.adjacency
    tree, carried, sums, has_voltages = state.tree, state.carried, state.sums, given.has_voltages
    for place in range(count):
        node = nodes[place]
        link = tree[1, node]
        for column in range(_BY_CHANNEL):
            sums[node, column] = 0.0
        sums[node, _CUSTOMERS], sums[node, _LOAD] = given.served[node, 0], given.served[node, 1]
        for c in range(carried.shape[1]):
            at, carried[node, c] = _BY_CHANNEL + 4 * c, model.drawn_kva[node, c]
            sums[node, at] = given.loads_kw[node, c]
            if has_voltages:
                is_counted = given.no_load_pu[node, c] == given.no_load_pu[node, c]
                sums[node, at + 1] = -given.no_load_pu[node, c] if is_counted else _NONE
                sums[node, at + 2] = -model.most_drop_pu[node, c] if is_counted else _NONE
                sums[node, at + 3] = model.least_drop_pu[node, c] if is_counted else _NONE
        for k in range(starts[node], starts[node + 1]):
            child = others[k]
            if child == 0 or tree[0, child] != node or tree[1, child] != links[k]:
                continue
            for column in range(_SUMS):
                sums[node, column] += sums[child, column]
            for column in range(_SUMS, _BY_CHANNEL):
                sums[node, column] = max(sums[node, column], sums[child, column])
            for c in range(carried.shape[1]):
                at = _BY_CHANNEL + 4 * c
                carried[node, c] += carried[child, c]
                sums[node, at] += sums[child, at]
                for column in range(at + 1, at + 4 if has_voltages else at):
                    sums[node, column] = max(sums[node, column], sums[child, column])
        if node == 0:
            continue
        is_head = given.is_station[tree[0, node]] and not given.is_station[node]
        for c in range(carried.shape[1]):
            at, current = _BY_CHANNEL + 4 * c, carried[node, c]
            squared = current.real**2 + current.imag**2
            sums[node, _LOSS] += model.r_per_kva[link, c] * squared
            sums[node, _FEEDER] = max(sums[node, _FEEDER], sums[node, at] * is_head)
            if has_voltages:
                size_kva, drop_pu = np.sqrt(squared), (model.z_per_kva[link, c] * current).real
                excess_pu = (
                    (size_kva / model.rating_kva[link, c] - 1) * 100 * PU_PER_LOADING_PERCENT
                )
                if squared and model.z_per_kva[link, c] == 0:  # the link lacks this phase
                    excess_pu = 1.0
                sums[node, _EXCESS] = max(sums[node, _EXCESS], excess_pu)
                percent = 100 * size_kva / given.normal_kva[link, c]
                sums[node, _LOADING] = max(sums[node, _LOADING], percent)
                sums[node, at + 1] += drop_pu
                sums[node, at + 2] += drop_pu
                sums[node, at + 3] -= drop_pu
        rate = (sums[node, _UNCLEARED] + given.rates[link]) * given.trips[link]
        sums[node, _UNCLEARED] += given.rates[link] - rate
        sums[node, _SAIFI] += rate * sums[node, _CUSTOMERS]
        sums[node, _SAIDI] += (
            rate * sums[node, _CUSTOMERS] * given.switching_h + given.waits[link, 0]
        )
        sums[node, _ENS] += rate * sums[node, _LOAD] * given.switching_h + given.waits[link, 1]
        if given.has_deviation and tree[0, node] == 0:
            sums[node, _DEVIATION] = _deviation_pu(models, state, node)


@subroutine
def _deviation_pu(models: Models, state: _State, top: int) -> float:
    """This one figure takes a pass down the whole feeder."""
    model, given, (starts, links, others) = models.currents, models.figures, models.adjacency
    tree, drops, stack = state.tree, state.drops, state.stack
    phases = drops.shape[1] // len(given.shares)
    stack[0], size, total_pu = top, 1, 0.0
    while size:
        size -= 1
        node = stack[size]
        for level in range(len(given.shares)):
            worst_pu = 0.0
            for c in range(level * phases, (level + 1) * phases):
                across = model.z_per_kva[tree[1, node], c] * state.carried[node, c]
                drops[node, c] = drops[tree[0, node], c] + across.real
                off_pu = abs(1 - given.no_load_pu[node, c] + drops[node, c])
                worst_pu = off_pu if off_pu > worst_pu else worst_pu  # NaN does not count
            total_pu += given.shares[level] * worst_pu
        for k in range(starts[node], starts[node + 1]):
            if others[k] and tree[0, others[k]] == node and tree[1, others[k]] == links[k]:
                stack[size] = others[k]
                size += 1
    return total_pu


@bare_kernel
def scored(models: Models, state: _State, opening_cost: float) -> tuple[float, float]:
    """Return the objective's score, and the excess over the limits."""
    given, (starts, links, others), sums = models.figures, models.adjacency, state.sums
    sag_pu = _NONE * given.has_voltages
    for at in range(_BY_CHANNEL, sums.shape[1] if given.has_voltages else 0, 4):
        sag_pu = max(sag_pu, sums[0, at + 1])
    rest = sums[0, _LOADING], sums[0, _FEEDER], sag_pu, opening_cost
    score = worst_pu = total_pu = 0.0
    # The worst excess says whether a limit is broken; the mean shows the way out of several.
    for k in range(starts[1] if models.currents.penalty_kw_per_pu and given.has_voltages else 0):
        if others[k] and state.tree[0, others[k]] == 0 and state.tree[1, others[k]] == links[k]:
            excess_pu = sums[others[k], _EXCESS]
            for at in range(_BY_CHANNEL, sums.shape[1], 4):
                excess_pu = max(excess_pu, sums[others[k], at + 2], sums[others[k], at + 3])
            worst_pu, total_pu = max(worst_pu, excess_pu), total_pu + excess_pu / starts[1]
    for row in range(len(given.weights)):
        value = given.offsets[row]
        for k in range(given.weights.shape[1]):
            value += given.weights[row, k] * (sums[0, k] if k <= _ENS else rest[k - _ENS - 1])
        score, total_pu = (score, total_pu + max(value, 0.0)) if row else (value, total_pu)
    return score, worst_pu + total_pu


@subroutine
def _loop_of(models: Models, state: _State, tie: int) -> tuple[int, int]:
    state.marks[-1] += 2
    tail, head = models.currents.tail[tie], models.currents.head[tie]
    return find_loop(state.tree, tail, head, state.marks, state.marks[-1], state.loop)


@bare_kernel
def _exchange(models: Models, state: _State, tie: int, opening: int) -> None:
    tail_side, length = _loop_of(models, state, tie)
    tree, loop, choice = state.tree, state.loop, 0
    while tree[1, loop[choice]] != opening:
        choice += 1
    first = 0 if choice < tail_side else tail_side
    top, bereft = tree[0, loop[length - 1]], tree[0, loop[choice]]
    for k in range(choice, first, -1):
        tree[0, loop[k]], tree[1, loop[k]] = loop[k - 1], tree[1, loop[k - 1]]
    far_end = models.currents.tail[tie] + models.currents.head[tie] - loop[first]
    tree[0, loop[first]], tree[1, loop[first]] = far_end, tie
    count = 0
    for node, end in ((bereft, top), (loop[choice], 0)):
        while node != end:
            state.changed[count], node = node, tree[0, node]
            count += 1
    state.changed[count] = 0
    _renew(models, state, state.changed, count + 1)


@kernel
def after_each(models: Models, opened: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """Return the score and the excess here, and after each row of `closing, opening`."""
    state, cost, spent = state_of(models, opened), models.currents.opening_cost, 0.0
    for link in opened:
        spent += cost[link]
    found = np.zeros((len(pairs) + 1, 2))
    found[0, 0], found[0, 1] = scored(models, state, spent)
    for row in range(len(pairs)):
        tie, link = pairs[row, 0], pairs[row, 1]
        _exchange(models, state, tie, link)
        found[row + 1, 0], found[row + 1, 1] = scored(models, state, spent + cost[link] - cost[tie])
        _exchange(models, state, link, tie)
    return found


@kernel
def walk_on_figures(
    models: Models, movable: np.ndarray, opened: np.ndarray, temperatures: np.ndarray, seed: int
) -> tuple[np.ndarray, int]:
    """At each temperature, try to move each tie, most often to a switch near it."""
    np.random.seed(seed)
    model, state, spent = models.currents, state_of(models, opened), 0.0
    for link in opened:
        spent += model.opening_cost[link]
    score, excess_pu = scored(models, state, spent)
    here = score + model.penalty_kw_per_pu * excess_pu
    best, least, estimates = opened.copy(), here, 0
    for temperature in temperatures:
        for slot in range(len(opened)):
            tie = opened[slot]
            link = _proposed(models, state, movable, tie) if movable[tie] else tie
            cost = spent + model.opening_cost[link] - model.opening_cost[tie]
            if link == tie or cost > model.spare_operations:
                continue
            _exchange(models, state, tie, link)
            score, excess_pu = scored(models, state, cost)
            there, estimates = score + model.penalty_kw_per_pu * excess_pu, estimates + 1
            if there - here > -temperature * np.log(np.random.random()):
                _exchange(models, state, link, tie)
                continue
            opened[slot], here, spent = link, there, cost
            if here < least - 1e-9:
                best, least = opened.copy(), here
    return best, estimates


@kernel
def _proposed(models: Models, state: _State, movable: np.ndarray, tie: int) -> int:
    tail_side, length = _loop_of(models, state, tie)
    count = 0  # of the switches around the loop, from the tie's tail to its head
    for k in range(length):
        link = state.tree[1, state.loop[k if k < tail_side else length - 1 + tail_side - k]]
        state.stack[count] = link
        count += movable[link]
    if count == 0:
        return tie
    steps = int(count * np.random.random() ** 3)
    return int(state.stack[steps if np.random.random() < 0.5 else count - 1 - steps])
