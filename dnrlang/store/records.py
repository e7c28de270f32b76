"""Power flows and circuits, to and from their form in the journal."""

import math
from base64 import b64decode, b64encode
from collections.abc import Mapping

import numpy as np

from dnrlang.grid.flow import Flow, finite
from dnrlang.grid.topology import Graph
from dnrlang.quantum.circuit import Circuit, LeanCircuit
from dnrlang.searches.context import Round
from dnrlang.store.checksums import Record

_FIGURES = ("loss_kw", "min_voltage_pu", "max_voltage_pu", "max_loading_percent")
_ARRAYS = {"voltages_pu": "<f4", "currents_kva": "<c8"}


def flow_record(flow: Flow) -> Record:
    record: Record = {name: finite(getattr(flow, name)) for name in _FIGURES}
    for name, stored_as in _ARRAYS.items():
        if (array := getattr(flow, name)) is not None:
            data = b64encode(array.astype(stored_as).tobytes()).decode()
            record[name] = {"shape": array.shape, "base64": data}
    return record


def flow_of(record: Record) -> Flow:
    fields: Record = {name: math.nan if record[name] is None else record[name] for name in _FIGURES}
    for name, stored_as in _ARRAYS.items():
        if array := record.get(name):
            fields[name] = np.frombuffer(b64decode(array["base64"]), stored_as).reshape(
                array["shape"]
            )
    return Flow(**fields)


def circuit_record(graph: Graph, round: Round, counts: Mapping[int, int]) -> Record:
    record: Record = {
        "type": "circuit",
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
    return record


def circuit_of(record: Record) -> Circuit:
    warm_start = sum(record["widths"]), record["reference"], record["warm_angle_rad"]
    angles_rad = tuple(record["angles_rad"])
    if "single_angles_rad" in record:
        return LeanCircuit(*warm_start, angles_rad, tuple(record["single_angles_rad"]))
    return Circuit(*warm_start, angles_rad)
