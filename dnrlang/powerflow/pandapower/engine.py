"""Loads a document into pandapower and runs its power flow, at our own tolerance."""

import copy
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, lru_cache
from typing import Any

import numpy as np
import pandapower
from pandapower.control.util import characteristic

from dnrlang.network.models.pandapower import options, tables
from dnrlang.network.models.pandapower.document import CURVE_TABLES

# pandapower checks little, so bad data surfaces as any of these.
DATA_ERRORS = (
    *(ArithmeticError, AssertionError, AttributeError, LookupError, RuntimeError, TypeError),
    *(UserWarning, ValueError, pandapower.ppException),
)
_TOLERANCE_MVA = 1e-8
_ITERATIONS = 30
_MOST_ITERATIONS = 10_000
NOT_CONVERGED = f"pandapower's power flow did not settle to {_TOLERANCE_MVA:g} MVA"


def load_document(document: str) -> Any:
    """Return a network of the caller's own."""
    return copy.deepcopy(_loaded(document))


@cache
def _empty_network() -> Any:
    """Making one takes far longer than copying it."""
    return pandapower.create_empty_network()


@lru_cache(maxsize=1)
def _loaded(document: str) -> Any:
    with _quiet():
        empty = copy.deepcopy(_empty_network())
        net = pandapower.from_json_string(
            document, convert=True, empty_dict_like_object=empty, drop_invalid_geodata=True
        )
        for name in CURVE_TABLES:
            if name in net:
                net[name] = net[name].map(_rebuilt)
        # An older store's copy may have 0 and 1, which pandapower would take for rows.
        for table in (net[name] for name in tables.ELEMENTS if name in net):
            for column in {"in_service", "closed"}.intersection(table):
                if table[column].dtype != bool:
                    table[column] = table[column].astype(bool)
    saved = net.user_pf_options
    net.user_pf_options = {name: saved[name] for name in options.OF_THE_MODEL if name in saved}
    net["_saved_method"] = {name: saved[name] for name in options.OF_THE_METHOD if name in saved}
    return net


def run_power_flow(net: Any) -> bool:
    """Tell whether it converged. Data that pandapower cannot use raises one of `DATA_ERRORS`."""
    # A result must not depend on the one before.
    saved = {name: "flat" if v == "results" else v for name, v in net["_saved_method"].items()}
    try:
        if (converged := _converges(net, _usual_method(net))) or not saved:
            return converged
    except FloatingPointError:  # the usual start, a DC power flow, divides by each reactance
        if not saved:
            raise
    if isinstance(saved.get("max_iteration"), int):
        saved["max_iteration"] = min(max(saved["max_iteration"], _ITERATIONS), _MOST_ITERATIONS)
    return _converges(net, saved)


def _usual_method(net: Any) -> dict[str, Any]:
    """pandapower spends a quarter of a power flow on working out its own starting voltage."""
    held_pu = np.concatenate(
        [table.vm_pu.to_numpy()[table.in_service.to_numpy()] for table in (net.ext_grid, net.gen)]
    )
    start = {"init_vm_pu": float(held_pu.mean())} if held_pu.size and not len(net.vsc) else {}
    return {"max_iteration": _ITERATIONS, **start}


def _converges(net: Any, method: dict[str, Any]) -> bool:
    # For the length of a solve, pandapower adds generators that stand for the DC lines.
    generators = net.gen.copy() if len(net.dcline) else net.gen
    try:
        with _quiet():
            # pandapower's kernels are not cached: compiling them takes longer than most searches.
            pandapower.runpp(net, tolerance_mva=_TOLERANCE_MVA, numba=False, **method)
    except pandapower.LoadflowNotConverged:
        return False
    finally:
        net.gen = generators
    return True


@contextmanager
def _quiet() -> Iterator[None]:
    logging.getLogger("pandapower").setLevel(logging.CRITICAL)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def _rebuilt(cell: Any) -> Any:
    """Make a characteristic of the points that `cells.curve` kept."""
    if not isinstance(cell, dict):
        return cell
    x, y = np.array(cell["x"], dtype=float), np.array(cell["y"], dtype=float)
    if cell["curve"] == "Characteristic":
        return characteristic.Characteristic(None, x, y)
    extra = {k: tuple(v) if isinstance(v, list) else v for k, v in cell["options"].items()}
    extra["interpolator_kind"] = cell["interpolator"]
    if cell["curve"] == "SplineCharacteristic":
        return characteristic.SplineCharacteristic(None, x, y, **extra)
    return characteristic.LogSplineCharacteristic(None, 10**x, 10**y, **extra)
