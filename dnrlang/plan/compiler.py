"""Spec to plan, finding every fault on the way."""

from collections.abc import Callable, Hashable, Iterator
from functools import partial
from typing import Any, NamedTuple, TypeVar

from dnrlang.backends.local.backend import Local
from dnrlang.diagnostics import Code, Diagnostic, InputError, Span, raise_on_errors
from dnrlang.diagnostics.messages import in_order
from dnrlang.ir.resolved import spec_text
from dnrlang.ir.spec import MAX_POINTS, Spec, SweepPoint
from dnrlang.network.network import Network
from dnrlang.network.radial import all_radial, count_radial
from dnrlang.network.topology import Tree
from dnrlang.plan import lint
from dnrlang.plan.comparison_lint import lint_comparison
from dnrlang.plan.loading import load_network, with_decisive_fields, with_profile
from dnrlang.plan.model import Expectation, Plan, Point, levels_of, problem_of, setup_fields
from dnrlang.plan.problem_lint import lint_problem, lint_search
from dnrlang.plan.switches import SwitchResolver
from dnrlang.plan.unused_lint import lint_twins, lint_unused
from dnrlang.problem.setup import SwitchSetup
from dnrlang.quantum.register import size_register
from dnrlang.schema.blocks import Case, File
from dnrlang.searches.search import PlanningContext
from dnrlang.searches.table import plan_stages
from dnrlang.studies.isolation import isolator_of
from dnrlang.studies.table import STUDIES, studies_of

# Beyond the paper's largest single register, or where each power flow is slow, a spec that names
# no method gets the guided one.
_LARGEST_UNGUIDED_QUBITS = 26
_LARGEST_UNGUIDED_BUSES = 500
# From here on the guided search takes minutes, and annealing is the practical one.
MANY_TIES = 60

_MOST_NODES_LISTED = 200_000

Value = TypeVar("Value")
NetworkLoader = Callable[[Case | File, Span], tuple[Network, list[Diagnostic]]]


class Analysis(NamedTuple):
    """`plan` is None if the faults leave none to be made. `sources` are its points' origins."""

    plan: Plan | None
    diagnostics: tuple[Diagnostic, ...]
    sources: list[SweepPoint]


def compile(spec: Spec) -> Plan:
    """Read the spec's network, plan every trial, and lint the plan.

    Raises:
        InputError: The spec, its network or its plan has faults; the error lists them all.
    """
    if not isinstance(spec, Spec):
        raise TypeError("`compile` takes a spec: dnrlang.compile(dnrlang.load(path))")
    plan, diagnostics, _ = analyse(spec)
    raise_on_errors(diagnostics)
    assert plan is not None
    return plan


def analyse(spec: Spec, load: NetworkLoader = load_network) -> Analysis:
    compiler = _Compiler(load)
    found = compiler.found
    found += spec.faults
    planned: list[tuple[SweepPoint, Point]] = []
    firsts: list[tuple[SweepPoint, Point]] = []  # one stands for all the outages of `each`
    is_whole = all(each.severity != "error" for each in spec.faults)
    for source in spec.points:
        found += lint.lint_backend(source)
        try:
            planned += (own := list(compiler.plan_points(source)))
            firsts.append(own[0])
        except InputError as error:
            is_whole = False
            found += error.diagnostics
    plan = None
    if planned and is_whole:
        plan = Plan.model_construct(
            name=spec.name,
            has_name=spec.has_name,
            spec_path=str(spec.path),
            spec_text=spec.source.text,
            overrides=spec.overrides,
            seeds=spec.seeds,
            points=tuple(point for _, point in planned),
            expectations=tuple(_expectations(spec)),
            compare=spec.compare,
            resolved_text=spec_text(spec),
            networks=compiler.networks,
        )
        found += lint.lint_expectations(planned if len(planned) <= MAX_POINTS else firsts, plan)
        found += lint_comparison(spec, plan)
        found += lint_twins(firsts, len(spec.seeds))  # a faulty value would pass for its default
    found += lint_unused([source for source, _ in firsts])
    found += lint.lint_spending(spec, plan)
    diagnostics = in_order(found)
    plan = plan and plan.model_copy(update={"diagnostics": diagnostics})
    return Analysis(plan, diagnostics, [source for source, _ in planned])


def _expectations(spec: Spec) -> Iterator[Expectation]:
    for arm, source in {each.params.get("arm"): each for each in spec.points}.items():
        for measure, checks in source.checks.items():
            for operator, value, span, *_ in checks:
                own = {"operator": operator, "value": value, "text": span.text, "place": str(span)}
                yield Expectation.model_construct(None, measure=measure, arm=arm, **own)


class _Compiler:
    def __init__(self, load: NetworkLoader) -> None:
        self._load = load
        self.found: list[Diagnostic] = []
        self.networks: dict[str, Network] = {}
        self._done: dict[Hashable, Any] = {}

    def plan_points(self, source: SweepPoint) -> Iterator[tuple[SweepPoint, Point]]:
        cases, intact = [source], self._setup(source)
        problem = problem_of(source.settings, *intact[:3])
        self.found += lint_problem(source, problem)
        for study in STUDIES:
            cases = [case for each in cases for case in study.cases(each, intact)]
        is_large = len(cases) * intact.graph.node_count > _MOST_NODES_LISTED
        # A price needs each outage's own circuits.
        if not (is_large and source.sweeps_each_outage) or source.settings.backend.is_paid:
            yield from map(self._plan_point, cases)
            return
        isolator, (_, base) = isolator_of(intact), self._plan_point(source)
        for case in cases:
            if isolator.changes_restrictions(outage := isolator.outage(case)):
                yield self._plan_point(case)
            else:
                yield case, base.with_outage(outage, case.params)

    def _plan_point(self, source: SweepPoint) -> tuple[SweepPoint, Point]:
        setup, key = self._setup(source), (_setup_key(source), source.settings.outage)
        for study in studies_of(source.settings):
            setup = self._once((key, study), partial(study.pose, source, setup))
        graph = setup.graph
        self.networks[graph.network.digest] = graph.network
        configurations = self._once(
            (key, "count"), lambda: count_radial(graph, setup.start, setup.movable)
        )
        may_choose = configurations > 1 and _names_no_method(source)
        if may_choose and self._once((key, "large"), lambda: _is_large(setup)):
            names_a_search = source.gives("search") or source.gives("qite.ansatz")
            anneals = len(setup.ties) > MANY_TIES and not names_a_search
            preset = 'use "std/guided"'
            source = source.over_defaults(f"{preset}\nsearch = anneal" if anneals else preset)
            search = "anneal" if anneals else "std/guided"
            why = (
                "each label takes several power flows"
                if graph.network.profile
                else "this network is large for one register"
            )
            message = f"{why}, so the search is `{search}`"
            help = 'say `use "std/guided"`, or `use "std/paper"` with a `window`'
            self.found.append(
                Diagnostic(Code.METHOD_CHOSEN, source.where("network"), message, help)
            )
        planning = PlanningContext(source, setup, configurations)
        stages = plan_stages(planning)
        for stage in dict.fromkeys(stages):
            self.found += list(lint_search(source, stage)) or stage.faults(planning)
        point = Point.model_construct(
            params=source.params,
            settings=source.settings,
            network_digest=graph.network.digest,
            description=graph.arrays.description,
            fixed=tuple(graph.ids(setup.fixed)),
            without_a_phase=self._once((key, "phases"), lambda: _without_a_phase(planning)),
            stages=tuple(stages),
            caveats=setup.caveats,
            load_levels=len(levels_of(source.settings, graph.network)),
            **setup_fields(setup, configurations),
        )
        self.found += lint.lint_point(source, point, configurations)
        return source, point

    def _network(self, source: SweepPoint) -> Network:
        named = source.settings.network
        reading = self._once(named, lambda: self._load(named, source.where("network")))
        parts = reading, source.settings, source.where("loads")
        network, notes = self._once((named, source.settings.loads), lambda: with_profile(*parts))
        self.found += notes
        key = named, source.settings.loads, source.settings.decisive_fields
        return self._once(key, lambda: with_decisive_fields(network, source.settings))

    def _setup(self, source: SweepPoint) -> SwitchSetup:
        """Return what may move before any outage."""
        network = self._network(source)
        setup = self._once(_setup_key(source), lambda: SwitchResolver(network, source).resolve())
        self.found += setup.notes
        return setup

    def _once(self, key: Hashable, work: Callable[[], Value]) -> Value:
        """The points of a sweep share most of their work, and most of their faults."""
        if key not in self._done:
            try:
                self._done[key] = work()
            except InputError as error:
                self._done[key] = error
        if isinstance(self._done[key], InputError):
            raise self._done[key]
        result: Value = self._done[key]
        return result


def _without_a_phase(planning: PlanningContext) -> int | None:
    graph, start, movable = planning.setup[:3]
    if graph.network.phase_count == 1:
        return 0
    if planning.configurations * graph.node_count > _MOST_NODES_LISTED:
        return None
    return sum(bool(graph.unsupplied_phases(c)) for c in all_radial(graph, start, movable))


def _setup_key(source: SweepPoint) -> Hashable:
    given = source.settings
    lists = given.switchable, given.open, given.fixed, given.stages
    return (
        given.network,
        *lists,
        given.loads if given.has_profile else bool(given.loads),
        source.has_outage,
        given.decisive_fields,
    )


def _names_no_method(source: SweepPoint) -> bool:
    settings = source.settings
    is_default_backend = isinstance(settings.backend, Local) and settings.backend.method == "auto"
    names_one = source.gives("qite.guided") or settings.window or not settings.has_circuits
    return is_default_backend and not names_one


def _is_large(setup: SwitchSetup) -> bool:
    graph = setup.graph
    if (
        graph.network.profile
        or graph.node_count > _LARGEST_UNGUIDED_BUSES
        or len(setup.ties) > _LARGEST_UNGUIDED_QUBITS
    ):
        return True
    register = size_register(Tree(graph, setup.start), setup.ties, setup.movable)
    return register.qubits > _LARGEST_UNGUIDED_QUBITS
