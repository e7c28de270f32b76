"""Hands a result on: to OpenDSS, to a spreadsheet, or as OpenQASM."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence

from dnrlang.diagnostics import DnrError
from dnrlang.diagnostics.messages import printable
from dnrlang.grid.network import BalancedModel, DssModel, Network
from dnrlang.grid.topology import Graph
from dnrlang.runtime.history import trace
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
    header = (
        "run",
        "label",
        "seed",
        "solves",
        "search",
        "loss_kw",
        "best_loss_kw",
        "min_voltage_pu",
        "open",
    )
    rows = (
        (run.id, label, run.seed, *point[:-1], " ".join(point.open))
        for run, label, records in runs
        for point in trace(records)
    )
    return csv_bytes([header, *rows])


def dss_script(network: Network, run: RunResult) -> str:
    return "".join(f"{line}\n" for line in _dss_lines(network, run))


def _dss_lines(network: Network, run: RunResult) -> Iterator[str]:
    from dnrlang.grid.oracles import unbalanced
    from dnrlang.grid.oracles.balanced import BalancedScript
    from dnrlang.grid.oracles.engine import SOLVER_SETTINGS

    model = network.model
    is_open = {branch.id for branch in network.branches if branch.is_open}
    yield f"! Run {run.id}: {run.loss_kw:.4f} kW" + " (the mean over its load levels)" * bool(
        run.energy_kwh
    )
    if isinstance(model, DssModel):
        yield "! Run this after your own model. It first resets the controls."
        yield from (*model.handover, *model.control_reset)
    elif isinstance(model, BalancedModel):
        yield "! The whole network, as one phase that carries the three-phase totals."
        script = BalancedScript(network, model)
        yield from ("clear", *script.commands)
        is_open = set()
    else:
        raise DnrError("a pandapower network has no OpenDSS model: use `--csv`")

    # From the file's state, which may not be the start, to the result, in the plan's order.
    graph = Graph(network)
    final = graph.open_ids(graph.links_of(run.open))
    planned = {
        name: n for n, step in enumerate(run.switching_plan, 1) for name in (step.close, step.open)
    }
    for name in sorted(
        is_open ^ final, key=lambda name: (planned.get(name, 0), name in final, name)
    ):
        step = f"step {planned[name]}: " if name in planned else ""
        yield printable(f"! {step}{'open' if name in final else 'close'} {name}")
        if isinstance(model, DssModel):
            yield from unbalanced.operate(model.elements[name], opening=name in final)
        else:
            yield from script.operate(name, opening=name in final)
    yield from (SOLVER_SETTINGS, "solve mode=snapshot")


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
