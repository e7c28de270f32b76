"""The records of a journal, and power flows and circuits in that form."""

import math
from base64 import b64decode, b64encode
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, NotRequired, TypedDict, TypeVar, cast

import numpy as np

from dnrlang.network.topology import Graph
from dnrlang.powerflow.flow import Flow, finite
from dnrlang.quantum.circuit import Circuit, Gate, GateCircuit, LeanCircuit
from dnrlang.quantum.round import Round
from dnrlang.store.checksums import Json

FORMAT = 3
_FIGURES = ("loss_kw", "min_voltage_pu", "max_voltage_pu", "max_loading_percent")
_ARRAYS = {"voltages_pu": "<f4", "currents_kva": "<c8"}


class HeaderRecord(TypedDict):
    format: int
    id: str
    batch: str
    name: str
    seed: int
    fingerprint: str
    own_parts: Sequence[str]
    versions: dict[str, str]
    machine: dict[str, str]
    point: Json


class CheckRecord(TypedDict):
    """A power flow for the switching plan. With no loss, a lowest voltage of 0 rules it out."""

    open: list[str]
    loss_kw: float | None
    min_voltage_pu: float | None
    max_voltage_pu: float | None
    max_loading_percent: float | None
    measures: NotRequired[dict[str, float]]
    # Only of a best so far: the array's shape, and its bytes as base64.
    voltages_pu: NotRequired[Json]
    currents_kva: NotRequired[Json]


class SolveRecord(CheckRecord):
    solves: int
    search: str
    improved: bool


class WindowRecord(TypedDict):
    ties: list[str]
    qubits: int
    solves: int


class CircuitRecord(TypedDict):
    window: int
    round: int
    base: list[str]
    ties: list[str]
    widths: list[int]
    reference: int
    warm_angle_rad: float
    angles_rad: Sequence[float]
    single_angles_rad: NotRequired[Sequence[float]]
    gates: NotRequired[Sequence[Sequence[Any]]]  # of any other circuit: name, angle, qubits
    step: float
    fit_error: float
    residual: float
    seed: int
    discarded_weight: float
    codes: list[int]
    counts: list[int]


class PoolRecord(TypedDict):
    size: int


class JobRecord(TypedDict):
    """The fields of an `Attempt`."""

    circuit: int
    name: str
    price_usd: float
    state: Literal["intended", "refused", "accepted", "void"]
    job_id: str
    intended_at_s: NotRequired[float]
    billed_usd: NotRequired[float | None]


class BoundRecord(TypedDict):
    stage: int
    lower_bound_kw: float | None
    gap_percent: float | None
    assumptions: Sequence[str]
    ending: str | None


class ResultRecord(TypedDict):
    """Beside these, it has all the fields of a `RunResult`."""

    format: NotRequired[int]
    status: str


AnyRecord = TypeVar("AnyRecord", bound=Mapping[str, Any])


def type_name(kind: type[Mapping[str, Any]]) -> str:
    """Return what stands under `type` in a record of this kind."""
    return kind.__name__.removesuffix("Record").lower()


def of_type(records: Iterable[Json], kind: type[AnyRecord]) -> list[AnyRecord]:
    name = type_name(kind)
    return [cast(AnyRecord, record) for record in records if record["type"] == name]


def flow_record(open_ids: list[str], flow: Flow, measures: Mapping[str, float]) -> CheckRecord:
    record: Json = {"open": open_ids} | {name: finite(getattr(flow, name)) for name in _FIGURES}
    for name, stored_as in _ARRAYS.items():
        if (array := getattr(flow, name)) is not None:
            data = b64encode(array.astype(stored_as).tobytes()).decode()
            record[name] = {"shape": array.shape, "base64": data}
    return cast(CheckRecord, record | ({"measures": dict(measures)} if measures else {}))


def flow_of(record: Mapping[str, Any]) -> Flow:
    fields: Json = {name: math.nan if record[name] is None else record[name] for name in _FIGURES}
    for name, stored_as in _ARRAYS.items():
        if array := record.get(name):
            fields[name] = np.frombuffer(b64decode(array["base64"]), stored_as).reshape(
                array["shape"]
            )
    return Flow(**fields)


def circuit_record(graph: Graph, round: Round, counts: Mapping[int, int]) -> CircuitRecord:
    record: CircuitRecord = {
        "window": round.window,
        "round": round.number,
        "base": graph.ids(round.base),
        "ties": list(map(graph.first_id, round.register.ties)),
        "widths": list(round.register.widths),
        "reference": round.circuit.reference,
        "warm_angle_rad": round.circuit.warm_angle_rad,
        "angles_rad": round.circuit.angles_rad,
        "step": round.step,
        "fit_error": round.fit_error,
        "residual": round.residual,
        "seed": round.seed,
        "discarded_weight": getattr(counts, "discarded_weight", 0.0),
        "codes": list(counts),
        "counts": list(counts.values()),
    }
    if isinstance(round.circuit, LeanCircuit):
        record["single_angles_rad"] = round.circuit.single_angles_rad
    if isinstance(round.circuit, GateCircuit):
        record["gates"] = [[name, angle, *qubits] for name, angle, qubits in round.circuit.listed]
    return record


def circuit_of(record: CircuitRecord) -> Circuit:
    warm_start = sum(record["widths"]), record["reference"], record["warm_angle_rad"]
    angles_rad = tuple(record["angles_rad"])
    if "gates" in record:
        gates = (Gate(name, angle, tuple(qubits)) for name, angle, *qubits in record["gates"])
        return GateCircuit(*warm_start, angles_rad, tuple(gates))
    if "single_angles_rad" in record:
        return LeanCircuit(*warm_start, angles_rad, tuple(record["single_angles_rad"]))
    return Circuit(*warm_start, angles_rad)


def counts_by_bits(record: CircuitRecord) -> dict[str, int]:
    """Return them as Qiskit does, with qubit 0 last."""
    qubits = sum(record["widths"])
    return {f"{code:0{qubits}b}": count for code, count in zip(record["codes"], record["counts"])}
