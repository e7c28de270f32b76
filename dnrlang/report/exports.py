"""Hands a result on: to OpenDSS, to a spreadsheet, or as OpenQASM."""

from collections.abc import Iterable, Sequence

from dnrlang.diagnostics.messages import printable
from dnrlang.network.network import Network
from dnrlang.powerflow.flow import Operation
from dnrlang.powerflow.kinds import opendss_commands
from dnrlang.results.order import actions_of
from dnrlang.results.run import RunResult
from dnrlang.store.checksums import Json
from dnrlang.store.history import TracePoint, trace
from dnrlang.tabular.text import csv_bytes


def switching_csv(run: RunResult) -> bytes:
    figures = (
        *("loss_kw", "min_voltage_pu", "within_limits", "gain_kw", "order"),
        *("loop_current_a", "loop_within_rating", "interrupts_kw"),
    )
    rows: list[Sequence[object]] = [("step", "close", "open", *figures, "reason")]
    rows += ((0, *move.cells, *[None] * len(figures), move.reason) for move in run.preparation)
    for number, step in enumerate(run.switching_plan, 1):
        rows.append((number, step.close, step.open, *(getattr(step, x) for x in figures), None))
    return csv_bytes(rows)


def trace_csv(runs: Iterable[tuple[RunResult, str, list[Json]]]) -> bytes:
    """Takes each run with its label and its journal."""
    header = "run", "label", "seed", *TracePoint._fields
    rows = (
        (run.id, label, run.seed, *point[:-1], " ".join(point.open))
        for run, label, records in runs
        for point in trace(records)
    )
    return csv_bytes([header, *rows])


def dss_script(network: Network, run: RunResult) -> str:
    body = opendss_commands(network, operations_of(run))
    remark = " (the mean over its load levels)" if run.energy_kwh else ""
    return "\n".join([f"! Run {run.id}: {run.loss_kw:.4f} kW{remark}", *body, ""])


def operations_of(run: RunResult) -> list[Operation]:
    return [
        Operation(printable(f"step {x.step}: {x.action} {run.named(x.switch)}"), x.switch, x.opens)
        for x in actions_of(run, from_file=True)
    ]
