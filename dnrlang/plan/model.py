"""The plan: all that the runtime reads, and what `dnrc plan` prints."""

import hashlib
import json
import math
from typing import Any, NamedTuple

from pydantic import Field, field_serializer, field_validator

from dnrlang.ir.settings import Settings, flattened, without_defaults
from dnrlang.network.model import Record
from dnrlang.network.network import Network
from dnrlang.network.topology import Graph
from dnrlang.problem.limits import OperatingLimits
from dnrlang.problem.outage import Outage
from dnrlang.problem.problem import LoadLevel, Problem
from dnrlang.quantum.parts import QiteParts
from dnrlang.schema.printing import Params
from dnrlang.searches.search import Search
from dnrlang.searches.table import stage_record, stored_stage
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
    """One combination of the sweep, worked out against its network."""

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
        varies = any(parts.window or parts.circuit.ansatz == "lean" for parts in self.qite)
        return varies or self.settings.qite.prune_rad > 0

    def fingerprint(self, seed: int) -> str:
        deciding = self.settings.model_copy(update={"backend": self.settings.backend.identity()})
        settings = without_defaults(deciding) | {"network": self.network_digest}
        if self.settings.has_profile:  # its data is in the digest, and its path means nothing
            settings["loads"] = "profile"
        text = json.dumps([settings, seed], sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()[:32]

    def problem(self, network: Network) -> Problem:
        graph = Graph(network, self.outage.held_open if self.outage else ())
        return Problem(
            graph,
            graph.links_of(self.start),
            frozenset(graph.links_of(self.switchable)),
            limits_of(self.settings),
            levels_of(self.settings, network),
            graph.links_of(self.outage.origin) if self.outage else None,
            self.outage,
            hours=hours_of(self.settings, network),
        )


def limits_of(settings: Settings) -> OperatingLimits:
    limits = settings.limits
    return OperatingLimits(
        *(limits.voltage_pu or (-math.inf, math.inf)),
        math.inf if limits.loading_percent is None else limits.loading_percent,
        math.inf if limits.operations is None else limits.operations,
    )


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
    # The store keeps each network once, by its digest.
    networks: dict[str, Network] = Field(default={}, exclude=True)
    diagnostics: tuple[Any, ...] = Field(default=(), exclude=True)

    @property
    def trials(self) -> list[Trial]:
        return [Trial(point, seed) for point in self.points for seed in self.seeds]

    @property
    def qubits(self) -> int:
        return self.points[0].first_register.qubits

    @property
    def cost_usd(self) -> float:
        return round(len(self.seeds) * sum(point.cost_usd for point in self.points), 2)

    def only(self, trial: Trial) -> "Plan":
        return self.model_copy(update={"points": (trial.point,), "seeds": (trial.seed,)})

    def measures(self, point: Point) -> dict[str, float]:
        """Return those measures of `expect` that are known before the run."""
        register = point.first_register
        return {
            "qubits": register.qubits,
            "two_qubit_gates": register.two_qubit_gates,
            "cost": self.cost_usd,
        }

    def to_json(self) -> dict[str, Any]:
        """Return what `dnrc plan --json` prints. With a sweep, the top level is its first point."""
        points = [_point_json(point) for point in self.points]
        return {
            "name": self.name,
            **points[0],
            "cost_usd": self.cost_usd,
            "cost_is_upper_bound": any(point.is_upper_bound for point in self.points),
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
        **{name: value for name, value in stage if name != "parts"},
        **StageFigures.of(qite)._asdict(),
        "parts": [part.model_dump(mode="json") for part in parts if part],
    }
