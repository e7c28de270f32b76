"""The plan: all that the runtime reads, and what `dnrc plan` prints."""

import hashlib
import json
import math
from collections.abc import Callable
from typing import Any, NamedTuple

from pydantic import Field, field_serializer, field_validator

from dnrlang.ir.settings import Settings, flattened, without_defaults
from dnrlang.ir.spec import MAX_POINTS, SweepPoint
from dnrlang.measures.money import YEARLY_COST
from dnrlang.network.model import Record
from dnrlang.network.network import Network
from dnrlang.network.radial import count_radial
from dnrlang.network.topology import Configuration, Graph, graph_without
from dnrlang.problem.limits import OperatingLimits
from dnrlang.problem.outage import Outage
from dnrlang.problem.problem import LoadLevel, Problem
from dnrlang.problem.setup import SwitchSetup, choice_of
from dnrlang.quantum.ansatz.table import ansatz_of
from dnrlang.quantum.parts import QiteParts
from dnrlang.schema.blocks import CompareSettings
from dnrlang.schema.printing import Params
from dnrlang.searches.search import PlanningContext, Search
from dnrlang.searches.table import plan_stages, stage_record, stored_stage
from dnrlang.studies.isolation import after_isolation
from dnrlang.studies.table import studies_of


class StageFigures(NamedTuple):
    """The main figures of a stage's parts, side by side."""

    windows: int = 0
    max_qubits: int = 0
    ties: tuple[str, ...] = ()
    widths: tuple[int, ...] = ()
    qubits: int = 0
    engine: str = ""
    memory_bytes: int = 0
    circuits: int = 0
    shots: int = 0
    one_qubit_gates: int = 0
    two_qubit_gates: int = 0
    fidelity: float | None = None
    cost_usd: float = 0.0

    @classmethod
    def of(cls, parts: QiteParts | None) -> "StageFigures":
        if parts is None:
            return cls()
        figures = dict(parts.circuit) | dict(parts.decoder)
        figures["windows"] = parts.window.count if parts.window else 1
        figures["max_qubits"] = parts.window.max_qubits if parts.window else parts.decoder.qubits
        return cls(*map(figures.__getitem__, cls._fields))


class Point(Record):
    """One arm at one combination of the sweep, worked out against its network."""

    params: Params
    settings: Settings
    network_digest: str
    start: tuple[str, ...]
    ties: tuple[str, ...]  # in the order of the stages
    fixed: tuple[str, ...]
    switchable: tuple[str, ...]
    log10_configurations: float
    without_a_phase: int | None = 0  # how many of them leave one dead; None if not counted
    stages: tuple[Search, ...]
    caveats: tuple[str, ...] = ()  # warnings that the result repeats
    outage: Outage | None = None
    load_levels: int = 0  # of a profile, the steps that the search sees
    description: int = 0  # a checksum of the names and other data that the digest leaves out
    # Of a large N-1 study: it has the intact network's figures, until its trial begins.
    is_deferred: bool = False

    @field_validator("stages", mode="before")
    @classmethod
    def _typed(cls, stages: Any) -> list[Search]:
        try:
            return list(map(stored_stage, stages))
        except (LookupError, TypeError):
            raise ValueError("a stage cannot be read") from None

    @field_serializer("stages")
    def _records(self, stages: tuple[Search, ...]) -> list[dict[str, Any]]:
        return list(map(stage_record, stages))

    @property
    def qite(self) -> list[QiteParts]:
        """The parts of each stage that has circuits."""
        return [stage.qite for stage in self.stages if stage.qite]

    @property
    def first_register(self) -> StageFigures:
        return StageFigures.of(next(iter(self.qite), None))

    @property
    def cost_usd(self) -> float:
        return sum(parts.circuit.cost_usd for parts in self.qite)

    @property
    def circuits(self) -> int:
        """With the ideal state, its rounds."""
        return sum(parts.circuit.circuits for parts in self.qite)

    @property
    def levels(self) -> int:
        """The power flows that one label takes."""
        loads = self.settings.loads
        return max(1, len(loads)) if isinstance(loads, tuple) else self.load_levels

    @property
    def solves(self) -> int | None:
        """The most power flows, those that do not converge aside."""
        is_open_ended = any(study.is_open_ended for study in studies_of(self.settings))
        if is_open_ended or any(stage.labels is None for stage in self.stages):
            return None
        return sum(stage.labels or 0 for stage in self.stages) * self.levels

    @property
    def is_upper_bound(self) -> bool:
        """Whether the circuits may be smaller than planned, and not only fewer."""
        varies = any(parts.window or ansatz_of(parts.circuit).varies for parts in self.qite)
        return varies or self.settings.qite.prune_rad > 0

    def fingerprint(self, seed: int) -> str:
        deciding = self.settings.model_copy(update={"backend": self.settings.backend.identity()})
        settings = without_defaults(deciding) | {"network": self.network_digest}
        settings |= self.settings.plugin_versions
        if self.settings.has_profile:  # its data is in the digest, and its path means nothing
            settings["loads"] = "profile"
        text = json.dumps([settings, seed], sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()[:32]

    def problem(self, network: Network) -> Problem:
        if self.is_deferred:
            return self.worked_out(network).problem(network)
        graph = graph_without(network, self.outage.held_open if self.outage else ())
        start, movable = graph.links_of(self.start), frozenset(graph.links_of(self.switchable))
        return problem_of(self.settings, graph, start, movable, self.outage)

    def with_outage(self, outage: Outage, params: Params) -> "Point":
        settings = self.settings.model_copy(update={"outage": outage.section})
        changes = {"settings": settings, "params": params, "outage": outage, "is_deferred": True}
        return self.model_copy(update=changes)

    def worked_out(self, network: Network) -> "Point":
        """Return a deferred point as its own outage makes it, and any other as it is."""
        if not self.is_deferred or self.outage is None:
            return self
        setup = after_isolation(network, self.outage, self.start, self.switchable, self.ties)
        configurations = count_radial(setup.graph, setup.start, setup.movable)
        stages = plan_stages(PlanningContext(SweepPoint.of(self.settings), setup, configurations))
        return self.replaced(
            is_deferred=False, stages=tuple(stages), **setup_fields(setup, configurations)
        )


def setup_fields(setup: SwitchSetup, configurations: int) -> dict[str, Any]:
    """Return the fields of a `Point` that say what may move."""
    graph = setup.graph
    return {
        "start": tuple(graph.ids(setup.start)),
        "ties": tuple(map(graph.first_id, setup.ties)),
        "switchable": tuple(graph.ids(sorted(setup.movable))),
        "log10_configurations": math.log10(configurations),
        "outage": setup.outage,
    }


def problem_of(
    settings: Settings,
    graph: Graph,
    start: Configuration,
    movable: frozenset[int],
    outage: Outage | None = None,
) -> Problem:
    network = graph.network
    tracked = settings.axis, YEARLY_COST if settings.prices.currency else None
    return Problem(
        graph,
        start,
        movable,
        limits_of(settings, network),
        levels_of(settings, network),
        isolated=graph.links_of(outage.origin) if outage else None,
        outage=outage,
        objective=settings.objective,
        tracked=tuple(filter(None, tracked)),
        hours=hours_of(settings, network),
        switchable=choice_of(network, settings.switchable),
        reliability=settings.reliability,
        prices=settings.prices,
    )


def limits_of(settings: Settings, network: Network) -> OperatingLimits:
    limits, anything = settings.limits, (-math.inf, math.inf)
    places = [find_place(network, name) for name in limits.exempt]
    # A line with a switch at each end is two branches.
    named = (network.branches[branch].id for _, branch in places if branch is not None)
    members = (name for each in named for name in network.model.element_of(each)[0])
    return OperatingLimits(
        *(limits.voltage_pu or anything),
        math.inf if limits.loading_percent is None else limits.loading_percent,
        math.inf if limits.operations is None else limits.operations,
        anything if isinstance(limits.lv_voltage_pu, str) else limits.lv_voltage_pu,
        frozenset(bus for bus, _ in places if bus is not None),
        frozenset(branch for branch in map(network.find_branch, members) if branch is not None),
        limits.rating == "emergency",
        limits.existing == "tolerate",
        tuple(settings.measure_limits.items()),
    )


def find_place(network: Network, written: str) -> tuple[int | None, int | None]:
    """Return the bus and the branch that an entry of `limits.except` could name."""
    if written.lower().startswith("branch.") and network.find_branch(written) is None:
        return None, network.find_branch(written[7:])
    return network.find_bus(written), network.find_branch(written)


def levels_of(settings: Settings, network: Network) -> tuple[LoadLevel, ...]:
    if profile := network.profile:
        return tuple(LoadLevel.of(profile.loading(step), share) for step, share in profile.chosen)
    levels = settings.loads if isinstance(settings.loads, tuple) else ()
    duration_s = sum(level.duration_s for level in levels)
    found = (LoadLevel(x.load_percent / 100, x.duration_s / duration_s) for x in levels)
    return tuple(found) or (LoadLevel(),)


def hours_of(settings: Settings, network: Network) -> float:
    """Return the time that `loads` covers; 0 without it, or for one moment."""
    if isinstance(settings.loads, tuple):
        return sum(level.duration_s for level in settings.loads) / 3600
    return float(network.profile.lengths_h.sum()) if network.profile else 0.0


class Expectation(Record):
    measure: str
    operator: str
    value: float
    text: str
    place: str
    arm: str | None = None


class Trial(NamedTuple):
    point: Point
    seed: int

    @property
    def fingerprint(self) -> str:
        return self.point.fingerprint(self.seed)


class Plan(Record):
    """What `compile` gives and `run` takes. `diagnostics` holds its warnings and notes."""

    name: str
    has_name: bool = True  # if not, the name is the stem of the file
    spec_path: str
    spec_text: str
    overrides: tuple[str, ...]
    seeds: tuple[int, ...]
    points: tuple[Point, ...]
    expectations: tuple[Expectation, ...]
    compare: CompareSettings = CompareSettings.model_construct()
    resolved_text: str = ""  # the spec, with each `use` and override applied
    # The store keeps each network once, by its digest.
    networks: dict[str, Network] = Field(default={}, exclude=True)
    diagnostics: tuple[Any, ...] = Field(default=(), exclude=True)

    @field_serializer("points", mode="wrap")
    def _without_repeats(self, points: tuple[Point, ...], dump: Callable[[Any], Any]) -> Any:
        """Deferred points share all but their outage, and there may be thousands."""
        records = []
        for before, point in zip((None, *points), points):
            if before and point.outage and point.is_deferred and before.stages is point.stages:
                own = point.outage.model_dump(mode="json", exclude={"open_before"})
                records.append({"params": point.params, "outage": own})
            else:
                records += dump((point,))
        return records

    @field_validator("points", mode="before")
    @classmethod
    def _with_repeats(cls, records: Any) -> list[Point]:
        points: list[Point] = []
        for record in records:
            if isinstance(record, dict) and "settings" not in record and points[-1].outage:
                outage = Outage(open_before=points[-1].outage.open_before, **record["outage"])
                points.append(points[-1].with_outage(outage, record["params"]))
            else:
                points.append(Point.model_validate(record))
        return points

    @property
    def trials(self) -> list[Trial]:
        return [Trial(point, seed) for point in self.points for seed in self.seeds]

    @property
    def qubits(self) -> int:
        return self.points[0].first_register.qubits

    @property
    def cost_usd(self) -> float:
        return round(len(self.seeds) * sum(point.cost_usd for point in self.points), 2)

    @property
    def arms(self) -> dict[str, list[Point]]:
        found: dict[str, list[Point]] = {}
        for point in (point for point in self.points if "arm" in point.params):
            found.setdefault(str(point.params["arm"]), []).append(point)
        return found

    def arm_figures(self) -> list[dict[str, Any]]:
        seeds = len(self.seeds)
        return [
            {
                "arm": name,
                "trials": seeds * len(points),
                "circuits": seeds * sum(point.circuits for point in points),
                "cost_usd": round(seeds * sum(point.cost_usd for point in points), 2),
            }
            for name, points in self.arms.items()
        ]

    def only(self, trial: Trial) -> "Plan":
        return self.model_copy(update={"points": (trial.point,), "seeds": (trial.seed,)})

    def planned_value(self, measure: str, point: Point) -> float | None:
        """Return a measure of `expect`, if it is known before the run."""
        if measure in ("qubits", "two_qubit_gates"):
            return int(getattr(point.first_register, measure))
        return self.cost_usd if measure == "cost" else None

    def to_json(self) -> dict[str, Any]:
        """Return what `dnrc plan --json` prints. With a sweep, the top level is its first point."""
        points = [_point_json(point) for point in self.points[:MAX_POINTS]]
        points += ({"params": point.params} for point in self.points[MAX_POINTS:])
        return {
            "name": self.name,
            **points[0],
            "cost_usd": self.cost_usd,
            "cost_is_upper_bound": any(point.is_upper_bound for point in self.points),
            "arms": self.arm_figures(),
            "points": points if len(points) > 1 else [],
            "trials": [
                {"seed": trial.seed, "params": trial.point.params, "fingerprint": trial.fingerprint}
                for trial in self.trials
            ],
            "diagnostics": [diagnostic.to_json() for diagnostic in self.diagnostics],
        }

    def __repr__(self) -> str:
        sizes = f"{len(self.trials)} trial(s), {self.qubits} qubits, USD {self.cost_usd:,.2f}"
        return f"<Plan {self.name!r}: {sizes}>"

    __str__ = __repr__


def _point_json(point: Point) -> dict[str, Any]:
    register = point.first_register
    return {
        "params": point.params,
        "qubits": register.qubits,
        "widths": list(register.widths),
        "fixed": list(point.fixed),
        "ties": list(point.ties),
        "open": list(point.start),
        "circuits": point.circuits,
        "shots": sum(parts.circuit.shots for parts in point.qite),
        "solves": point.solves,
        "engine": register.engine,
        "one_qubit_gates": register.one_qubit_gates,
        "two_qubit_gates": register.two_qubit_gates,
        "fidelity": register.fidelity,
        "trial_cost_usd": round(point.cost_usd, 2),
        "tariff": point.settings.backend.tariff_source,
        "stages": list(map(_stage_json, point.stages)),
        "settings": flattened(point.settings),
    }


def _stage_json(stage: Search) -> dict[str, Any]:
    qite = stage.qite
    parts = (qite.decoder, qite.surrogate, qite.circuit, qite.window) if qite else ()
    return {
        "search": stage.name,
        "mode": stage.mode,
        **stage.model_dump(mode="json", exclude={"parts"}),
        **StageFigures.of(qite)._asdict(),
        "parts": [part.model_dump(mode="json") for part in parts if part],
    }
