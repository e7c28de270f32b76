"""Hands a result on: to OpenDSS, to a spreadsheet, or as OpenQASM."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence

from dnrlang.diagnostics.messages import printable
from dnrlang.grid.flow import Operation
from dnrlang.grid.formats import opendss_commands
from dnrlang.grid.network import Network
from dnrlang.grid.topology import Graph
from dnrlang.runtime.history import TracePoint, trace
from dnrlang.runtime.journal import Record, of_type
from dnrlang.runtime.records import circuit_of
from dnrlang.runtime.results import RunResult


def csv_bytes(rows: Iterable[Sequence[object]]) -> bytes:
    """A name that a spreadsheet would take for a formula gets an apostrophe before it."""
    text = io.StringIO()
    for row in rows:
        cells = (
            f"'{c}" if isinstance(c, str) and c.lstrip().startswith(tuple("=+-@")) else c
            for c in row
        )
        csv.writer(text).writerow(cells)
    # Excel needs the mark to read anything beyond ASCII.
    return text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig")


def switching_csv(run: RunResult) -> bytes:
    header = "step", "close", "open", "loss_kw", "min_voltage_pu", "within_limits"
    steps = enumerate(run.switching_plan, 1)
    return csv_bytes(
        [header, *((n, *(getattr(step, name) for name in header[1:])) for n, step in steps)]
    )


def trace_csv(runs: Iterable[tuple[RunResult, str, list[Record]]]) -> bytes:
    """Takes each run with its label and its journal."""
    header = "run", "label", "seed", *TracePoint._fields
    rows = (
        (run.id, label, run.seed, *point[:-1], " ".join(point.open))
        for run, label, records in runs
        for point in trace(records)
    )
    return csv_bytes([header, *rows])


def dss_script(network: Network, run: RunResult) -> str:
    body = opendss_commands(network, list(_operations(Graph(network), run)))
    remark = " (the mean over its load levels)" if run.energy_kwh else ""
    return "\n".join([f"! Run {run.id}: {run.loss_kw:.4f} kW{remark}", *body, ""])


def _operations(graph: Graph, run: RunResult) -> Iterator[Operation]:
    """Yield a remark, a branch and whether it opens, from the file's state to the result."""
    final = set(graph.links_of(run.open))
    steps = enumerate(run.switching_plan, 1)
    numbers = {name: number for number, step in steps for name in (step.close, step.open)}
    # The plan's start may not be the file's state, and what lies between comes first.
    moves = (
        (numbers.get("+".join(graph.ids([link])), 0), link in final, link)
        for link in final.symmetric_difference(graph.as_given)
    )
    for number, opening, link in sorted(moves):
        for name in graph.ids([link]):
            remark = f"step {number}: {'open' if opening else 'close'} {name}"
            yield Operation(printable(remark), name, opening)


def qasm_files(records: list[Record]) -> dict[str, str]:
    from qiskit import qasm2

    from dnrlang.backends.qiskit_circuit import to_qiskit

    files = {}
    for record in of_type(records, "circuit"):
        text = qasm2.dumps(to_qiskit(circuit_of(record)))
        # `rzz` is not in the standard header, so strict readers need it spelt out.
        definition = "gate zz(theta) a,b { cx a,b; u1(theta) b; cx a,b; }\nqreg"
        name = f"window{record['window'] + 1:03}-round{record['round'] + 1:03}.qasm"
        files[name] = text.replace("rzz(", "zz(").replace("qreg", definition, 1) + "\n"
    return files
