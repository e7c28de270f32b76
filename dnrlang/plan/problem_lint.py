"""Checks of the objective and the limits against the network's data."""

from collections.abc import Iterator

import numpy as np

from dnrlang.diagnostics import Code, Diagnostic, did_you_mean, listing
from dnrlang.diagnostics.wording import counted
from dnrlang.ir.spec import SweepPoint
from dnrlang.measures.electrical import FEEDER_PEAK
from dnrlang.measures.loss import LOSS
from dnrlang.measures.measure import Measure
from dnrlang.measures.reliability import SAIFI
from dnrlang.network.feeders import LOW_VOLTAGE_KV
from dnrlang.network.network import Network
from dnrlang.plan.model import find_place
from dnrlang.problem.evaluator import Evaluator
from dnrlang.problem.limits import Breach
from dnrlang.problem.problem import Problem
from dnrlang.searches.search import Search


def lint_problem(source: SweepPoint, problem: Problem) -> Iterator[Diagnostic]:
    """`problem` is that of the intact network."""
    settings, network = source.settings, problem.graph.network
    yield from _lint_exemptions(source, network)
    if settings.limits.loading_percent is not None and not problem.graph.arrays.rating_kva.any():
        message = "no branch has a rating, so `loading` limits nothing"
        yield Diagnostic(Code.NO_RATINGS, source.where("limits.loading"), message)
    elif settings.limits.rating == "emergency" and not any(
        branch.emergency_kva for branch in network.branches
    ):
        message = "no branch has an emergency rating, so the normal ones hold"
        yield Diagnostic(Code.SETTING_UNUSED, source.where("limits.rating"), message)
    unrated = [b.id for b in network.branches if b.emergency_kva and not b.rating_kva]
    if unrated and settings.limits.rating == "emergency":
        message = (
            f"an emergency rating holds only beside a normal one, which {listing(unrated)} lacks"
        )
        yield Diagnostic(Code.NO_RATINGS, source.where("limits.rating"), message)
    for measure, where in source.measures_asked.items():
        if help := measure.lacks(problem):
            message = f"there is no data for `{measure.name}`"
            yield Diagnostic(Code.NO_DATA_FOR_MEASURE, where, message, help)
        elif measure is FEEDER_PEAK and len(set(_possible_heads(problem))) < 2:
            message = "this network has one feeder, which always carries all the load"
            yield Diagnostic(Code.MEASURE_CANNOT_CHANGE, where, message, "try `max_loading`")
    if not SAIFI.lacks(problem) and (unrated := problem.failures.unrated_lines()):
        message = (
            f"these lines have no failure rate, so they count as never failing: {listing(unrated)}"
        )
        help = "give each a rate, or a length and `reliability.failures_per_km`; 0 is a rate too"
        yield Diagnostic(Code.NO_FAILURE_RATE, source.where("reliability"), message, help)
    if settings.axis is settings.objective:
        message = f"`{settings.objective.name}` cannot be traded off against itself"
        yield Diagnostic(Code.CONTRADICTION, source.where("tradeoff"), message)
    if settings.objective is not LOSS and not isinstance(settings.surrogate.scale_kw, str):
        message = f"a scale in kW means nothing for `{settings.objective.name}`"
        yield Diagnostic(
            Code.CONTRADICTION, source.where("surrogate.scale"), message, "use `spread`"
        )
    if problem.movable and problem.limits.is_electrical and not problem.limits.tolerates_existing:
        yield from _lint_standing_breaches(source, Evaluator(problem))


def lint_search(source: SweepPoint, stage: Search) -> Iterator[Diagnostic]:
    objective: Measure = source.settings.objective
    if (
        (stage.needs_relaxation and not objective.has_relaxation)
        or (stage.needs_estimate and not objective.estimate)
        or (stage.is_for_loss_only and objective is not LOSS)
    ):
        name = " ".join(filter(None, (stage.mode, stage.name)))
        message = f"the `{name}` search cannot serve the objective `{objective.name}`"
        help = "use `anneal`; `exhaustive` proves an optimum, if few switches may move"
        yield Diagnostic(Code.SEARCH_CANNOT_SERVE, source.where("search"), message, help)


def _lint_exemptions(source: SweepPoint, network: Network) -> Iterator[Diagnostic]:
    for name in source.settings.limits.exempt:
        where, found = source.where_item("limits.except", name), find_place(network, name)
        if None not in found:
            help = f'write "bus.{name}" or "branch.{name}"'
            yield Diagnostic(Code.CONTRADICTION, where, f"`{name}` is a bus and a branch", help)
        elif found == (None, None):
            names = [*(branch.id for branch in network.branches), *(b.name for b in network.buses)]
            message = f"the network has no bus or branch `{name}`"
            yield Diagnostic(Code.UNKNOWN_SWITCH, where, message, did_you_mean(name, names))


def _possible_heads(problem: Problem) -> Iterator[int]:
    stations = {problem.graph.node_of_bus[bus] for bus in problem.busbars}
    for node in stations:
        yield from (link for other, link in problem.graph.neighbours[node] if other not in stations)


def _lint_standing_breaches(source: SweepPoint, evaluator: Evaluator) -> Iterator[Diagnostic]:
    if not (standing := list(_standing_breaches(evaluator))):
        return
    network, worst = evaluator.problem.graph.network, standing[0]
    help = "add `existing = tolerate` to `limits`, or list such places in `except`"
    kvs = (
        network.buses[network.find_bus(b.where or "") or 0].kv
        for b in standing
        if b.limit == "voltage"
    )
    if any(0 < kv < LOW_VOLTAGE_KV for kv in kvs):
        help += "; `lv_voltage = any` frees all buses under 1 kV"
    more = f", and at {counted(len(standing) - 1, 'more place')}" * (len(standing) > 1)
    message = f"at the start the {worst}{more}; no switching can cure that"
    yield Diagnostic(Code.STANDING_BREACH, source.where("limits"), message, help)


def _standing_breaches(evaluator: Evaluator) -> Iterator[Breach]:
    """Yield those on a spur that would remain with the best voltage of any loop at its top."""
    problem, graph, start = evaluator.problem, evaluator.problem.graph, evaluator.problem.start
    breaches = evaluator.breaches(start, evaluator.flow(start))
    if not breaches or (found := evaluator.found(start)) is None:
        return
    tree, (buses, nodes) = problem.tree(start), graph.buses_and_nodes
    low_pu, high_pu = np.ones((2, graph.node_count))
    low_pu[nodes], high_pu[nodes] = found.low_pu[buses], found.high_pu[buses]
    looped = {0, *(end for link in problem.looped for end in graph.links[link][1:])}
    least_pu, most_pu = np.nanmin(low_pu[list(looped)]), np.nanmax(high_pu[list(looped)])
    top = list(range(graph.node_count))
    for node in tree.order:
        top[node] = node if node in looped else top[tree.parent[node]]
    for breach in breaches:
        if breach.limit == "loading":
            branch = graph.arrays.branch_index[breach.where or ""]
            if (link := graph.link_of_branch.get(branch)) is None or link in problem.looped:
                continue
            node = top[graph.links[link].head]
            is_standing = breach.value * low_pu[node] / most_pu > breach.bound
        else:
            node = top[graph.node_of_bus[graph.network.find_bus(breach.where or "") or 0]]
            is_low = breach.value < breach.bound
            room_pu = most_pu - low_pu[node] if is_low else high_pu[node] - least_pu
            is_standing = abs(breach.value - breach.bound) > room_pu * bool(node)
        if is_standing:
            yield breach
