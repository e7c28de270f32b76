"""Load on a phase that has no supply, at a bus that has."""

from collections import Counter, defaultdict
from collections.abc import Sequence

from dnrlang.network.models.opendss import DssModel
from dnrlang.network.network import Bus, Network
from dnrlang.network.radial import spanning_configuration
from dnrlang.network.restrictions import apply_restrictions
from dnrlang.powerflow.opendss.survey import Shunt


def without_stranded_load(network: Network, loads: Sequence[Shunt]) -> Network:
    """Move such load to internal buses without a branch, named for its nodes.

    There it is totalled with all other load that nothing can supply.
    """
    model = network.model
    assert isinstance(model, DssModel)
    given_up = _beyond_radial_reach(network, model)
    never = (b.id for b in network.branches if b.is_open and b.kind in ("fixed", "reversed"))
    live = model.live_nodes(frozenset(never))
    live[given_up] = False
    supplied = {model.nodes[node][0] for node in live.nonzero()[0].tolist()}
    live_buses = {name[:-2] for name in supplied}
    by_node: dict[str, float] = defaultdict(float)
    customers: Counter[str] = Counter()  # by node and by bus, of the loads that get nothing
    for load in (load for load in loads if load.bus in live_buses and load.load_kw):
        names = [f"{load.bus}.{number}" for number in load.phase_numbers if 0 < number <= 3]
        dead = [name for name in names if name not in supplied]
        for name in dead:
            by_node[name] += load.load_kw / len(dead if load.is_one_phase else names)
        if dead and (load.is_one_phase or dead == names):
            customers.update(dict.fromkeys((dead[0], load.bus), load.customers))
    if not by_node and not given_up:
        return network
    by_bus: dict[str, float] = defaultdict(float)
    for name, load_kw in by_node.items():
        by_bus[name[:-2]] += load_kw
    buses = [
        b._replace(
            load_kw=round(b.load_kw - by_bus[b.name], 9),
            customers=(b.customers or 0) - customers[b.name],
        )
        if b.name in by_bus
        else b
        for b in network.buses
    ]
    buses += (
        Bus(name, True, load_kw=kw, is_internal=True, customers=customers[name])
        for name, kw in by_node.items()
    )
    model = model.replaced(
        required_nodes=tuple(sorted(set(model.required_nodes).difference(given_up))),
        optional_nodes=(*model.optional_nodes, *given_up),
    )
    return network.replaced(buses=tuple(buses), model=model)


def _beyond_radial_reach(network: Network, model: DssModel) -> list[int]:
    """Return the dead phases of live buses that a tie could supply only by closing a loop."""

    def dead(open_ids: frozenset[str]) -> set[int]:
        live = model.live_nodes(open_ids).tolist()
        live_buses = {bus for (_, bus, _), is_live in zip(model.nodes, live) if is_live}
        return {n for n in model.required_nodes if not live[n] and model.nodes[n][1] in live_buses}

    if not (as_given := dead(frozenset(b.id for b in network.branches if b.is_open))):
        return []
    holds = apply_restrictions(network, "switches")
    graph, given = holds.graph, set(holds.graph.as_given)
    held = [k for k in range(len(graph.links)) if k not in holds.switchable and k not in given]
    preferred = sorted(holds.switchable, key=lambda k: (-graph.phases_of(k), k in given, k))
    start = spanning_configuration(graph, [*held, *preferred])
    return sorted(as_given & dead(graph.open_ids(start)))
