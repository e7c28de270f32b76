"""`dnrc eval`: one configuration, from anywhere, against a spec's limits, loads and outage."""

from dataclasses import replace
from typing import Any, NamedTuple

from dnrlang.diagnostics import Code, Diagnostic, fault, raise_on_errors
from dnrlang.ir.spec import Spec, SweepPoint
from dnrlang.measures.reliability import NO_CAPACITY_CHECK
from dnrlang.network.network import Network
from dnrlang.network.topology import Configuration, Graph, Tree
from dnrlang.plan.loading import load_network, with_profile
from dnrlang.plan.model import hours_of, problem_of
from dnrlang.plan.problem_lint import lint_problem
from dnrlang.plan.restriction_notes import restriction_notes
from dnrlang.plan.switches import SwitchResolver
from dnrlang.powerflow.flow import DEAD_PU, Flow, finite
from dnrlang.problem.evaluator import Evaluator
from dnrlang.problem.limits import Breach
from dnrlang.problem.outage import Outage
from dnrlang.problem.problem import LoadLevel
from dnrlang.problem.setup import SwitchSetup, restrictions_for
from dnrlang.results.figures import StateFigures, figures_of
from dnrlang.studies.isolation import Isolator


class Evaluation(NamedTuple):
    """`flow` and `load_kw` are those at full load."""

    flow: Flow
    open: list[str]
    loops: int
    unsupplied: list[str]
    is_radial: bool
    load_kw: float | None
    unserved_kw: float
    mean_loss_kw: float | None
    energy_kwh: float | None
    breaches: list[Breach]
    figures: StateFigures
    currency: str
    failure: str
    converged: bool  # at every load level
    remarks: list[str]
    notes: list[Diagnostic]

    def to_json(self) -> dict[str, Any]:
        same = "open", "unsupplied", "load_kw", "unserved_kw", "mean_loss_kw", "energy_kwh"
        return {
            "loss_kw": finite(self.flow.loss_kw),
            "min_voltage_pu": finite(self.flow.min_voltage_pu),
            "radial": self.is_radial,
            "converged": self.flow.converged,
            **{name: getattr(self, name) for name in same},
            "breaches": [breach.model_dump() for breach in self.breaches],
            "existing_breaches": [each.model_dump() for each in self.figures.existing_breaches],
            "measures": self.figures.measures,
            "feeders": [feeder.model_dump() for feeder in self.figures.feeders],
        }


def evaluate(spec: Spec, started_from: Spec | None = None) -> Evaluation:
    """Solve with the spec's `open`, or else as the file has it.

    Operations count from the start of `started_from`.
    """
    source = spec.points[0]
    if source.sweeps_each_outage:
        help = 'name one, as in `--set "outage = [7]"`'
        raise fault(Code.CONTRADICTION, source.where("outage"), "`eval` takes one outage", help)
    reading = load_network(source.settings.network, source.where("network"))
    network, notes = with_profile(reading, source.settings, source.where("loads"))
    graph, state, outage = _state(network, source, notes)
    settings, tree = source.settings, Tree(graph, state)
    problem = problem_of(settings, graph, state, frozenset(), outage)
    evaluator = Evaluator(problem)
    first = problem.intact
    if started_from:
        first = problem_of(settings, *_state(network, started_from.points[0], [])[:2], frozenset())
        if not outage and first.graph.links == graph.links:  # then operations count from there
            evaluator = Evaluator(problem := replace(problem, start=first.start))
    notes += lint_problem(source, problem.intact)
    raise_on_errors(notes)
    full = Evaluator(replace(problem, levels=(LoadLevel(),))) if settings.loads else evaluator
    flow = full.details(state)[0].flow
    figures = figures_of(evaluator, state, evaluator.flow(state))
    mean, failure, breaches = figures.whole.flow, figures.whole.failure, figures.breaches
    mean_loss_kw = finite(mean.loss_kw) if settings.loads and not failure else None
    hours = hours_of(settings, network)
    open_ids = graph.open_ids(state)
    moved, most = len(open_ids ^ first.graph.open_ids(first.start)), problem.limits.operations
    if started_from and moved > most:
        breaches.append(Breach(limit="operations", where=None, value=moved, bound=most))
    partly = graph.unsupplied_phases(state) or _tripped(graph, flow)
    unsupplied = graph.bus_names(tree.unreached) or partly
    return Evaluation(
        flow=flow,
        open=[branch.id for branch in network.branches if branch.id in open_ids],
        loops=len(tree.loop_closers),
        unsupplied=[bus.name for bus in graph.left_out if settings.outage] + unsupplied,
        is_radial=not tree.loop_closers and not (partly if settings.outage else unsupplied),
        load_kw=None if (loads_kw := full.loads_kw(state)) is None else float(loads_kw.sum()),
        unserved_kw=sum(full.problem.unserved_kw(state).values()),
        mean_loss_kw=mean_loss_kw,
        energy_kwh=mean_loss_kw * hours if hours and mean_loss_kw is not None else None,
        breaches=breaches,
        figures=figures,
        currency=settings.prices.currency,
        failure=full.failure(state) or evaluator.failure(state) or failure,
        converged=mean.converged and not failure,
        remarks=full.remarks(state) + [NO_CAPACITY_CHECK] * ("saifi" in figures.measures),
        notes=notes,
    )


def _state(
    network: Network, source: SweepPoint, notes: list[Diagnostic]
) -> tuple[Graph, Configuration, Outage | None]:
    """Return the open links, with any outage isolated and nothing restored."""
    resolver = SwitchResolver(network, source)
    graph = resolver.graph
    state = graph.as_given if source.settings.open == "as_given" else resolver.opened()
    raise_on_errors(resolver.found)
    notes += restriction_notes(network, resolver.restrictions, source)
    if not source.settings.outage:
        return graph, state, None
    operable, movable = resolver.restrictions.operable, frozenset(state)
    outage = Isolator(SwitchSetup(graph, state, movable, network, operable=operable)).outage(source)
    out, opened = set(outage.held_open), graph.ids(state)
    after = restrictions_for(network, source.settings, out).graph
    after = Graph(after.network, out.union(name for name in opened if after.find(name) is None))
    return after, after.links_of(name for name in opened if name not in after.out), outage


def _tripped(graph: Graph, flow: Flow) -> list[str]:
    """Name the buses that a fuse or a relay cut off during the solve."""
    if flow.voltages_pu is None:
        return []
    dead = set((flow.voltages_pu < DEAD_PU).nonzero()[0].tolist())
    return graph.bus_names(node for bus, node in graph.node_of_bus.items() if bus in dead)
