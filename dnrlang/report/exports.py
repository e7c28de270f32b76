"""Hands a result on: to OpenDSS, to a spreadsheet, or as OpenQASM."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence

from dnrlang.diagnostics.messages import printable
from dnrlang.network.topology import Graph
from dnrlang.powerflow.flow import Operation
from dnrlang.powerflow.kinds import opendss_commands
from dnrlang.results.run import RunResult
from dnrlang.store.checksums import Json
from dnrlang.store.history import TracePoint, trace
from dnrlang.store.records import CircuitRecord, circuit_of, of_type


def csv_bytes(rows: Iterable[Sequence[object]]) -> bytes:
    """A name that a spreadsheet would take for a formula gets an apostrophe before it."""
    text = io.StringIO()
    csv.writer(text).writerows(map(_as_text, row) for row in rows)
    # Excel needs the mark to read anything beyond ASCII.
    return text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig")


def _as_text(cell: object) -> object:
    if not isinstance(cell, str):
        return cell
    cell = printable(cell)
    return f"'{cell}" if cell.lstrip().startswith(tuple("=+-@")) else cell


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


def dss_script(graph: Graph, run: RunResult) -> str:
    body = opendss_commands(graph.network, _operations(graph, run))
    remark = " (the mean over its load levels)" if run.energy_kwh else ""
    return "\n".join([f"! Run {run.id}: {run.loss_kw:.4f} kW{remark}", *body, ""])


def _operations(graph: Graph, run: RunResult) -> Iterator[Operation]:
    """Yield each movement from the file's state to the result, in the plan's order."""
    moves = [(0, [move.switch], move.action == "open") for move in run.preparation]
    ids_of = {"+".join(ids): ids for ids in (graph.ids([k]) for k in range(len(graph.links)))}
    for number, step in enumerate(run.switching_plan, 1):
        pair = [(number, ids_of[step.close], False), (number, ids_of[step.open], True)]
        moves += reversed(pair) if step.order == "open_first" else pair
    done = {name for _, names, _ in moves for name in names} if run.outage else set()
    for names, opens in () if run.switching_plan else ((run.to_close, False), (run.to_open, True)):
        moves.append((1, [name for name in names if name not in done], opens))  # in no known order
    for number, names, opens in moves:
        for name in names:
            remark = f"step {number}: {'open' if opens else 'close'} {name}"
            yield Operation(printable(remark), name, opens)


def qasm_files(records: list[Json]) -> dict[str, str]:
    from qiskit import qasm2

    files = {}
    for record in of_type(records, CircuitRecord):
        text = qasm2.dumps(circuit_of(record).to_qiskit())
        # `rzz` is not in the standard header, so strict readers need it spelt out.
        definition = "gate zz(theta) a,b { cx a,b; u1(theta) b; cx a,b; }\nqreg"
        name = f"window{record['window'] + 1:03}-round{record['round'] + 1:03}.qasm"
        files[name] = text.replace("rzz(", "zz(").replace("qreg", definition, 1) + "\n"
    return files
