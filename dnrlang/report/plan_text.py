"""`dnrc plan`, in words."""

from collections.abc import Iterator
from itertools import groupby

from dnrlang.backends import machines
from dnrlang.diagnostics import listing
from dnrlang.ir.printing import flattened
from dnrlang.ir.spec import SweepPoint, params_text
from dnrlang.plan.model import Plan, Point, Stage
from dnrlang.plan.units import count_text, size_text
from dnrlang.report.text import counted, table

_MAX_POINTS_SHOWN, _MAX_TRIALS_SHOWN = 8, 100


def plan_text(plan: Plan) -> str:
    lines = [f"{plan.name}: {counted(len(plan.trials), 'trial')}"]
    for point in plan.points[:_MAX_POINTS_SHOWN]:
        lines += ["", params_text(point.params)] if point.params else []
        lines += table(_point_rows(plan, point))
    if len(plan.trials) > 1:
        rows = [
            (number, trial.seed, trial.fingerprint[:12], params_text(trial.point.params))
            for number, trial in enumerate(plan.trials[:_MAX_TRIALS_SHOWN], 1)
        ]
        lines += ["", *table([("trial", "seed", "fingerprint", ""), *rows])]
        if len(plan.trials) > len(rows):
            lines.append("  ... and more: `--json` lists them all")
    tariffs = {machines.tariff_source(point.settings.backend) for point in plan.points} - {None}
    if tariffs:
        why = ""
        if any(point.settings.qite.ansatz == "lean" for point in plan.points):
            why = " (an upper bound: lean circuits take shape during the run)"
        elif any(point.is_upper_bound for point in plan.points):
            why = " (an upper bound: windows and pruned circuits take shape during the run)"
        lines += ["", f"Price of the whole spec: USD {plan.cost_usd:,.2f}{why}"]
        lines += (f"Tariff: {tariff}" for tariff in sorted(map(str, tariffs)))
    return "\n".join(lines)


def resolved_settings(source: SweepPoint) -> dict[str, dict[str, str]]:
    """Return each setting's value, and the place that gave it."""
    entries = source.layer.entries
    resolved = {}
    for path, value in flattened(source.settings).items():
        places = (e.span for key, e in entries.items() if path in (key, key.partition(".")[0]))
        origins = (
            span.source.name + ("" if span.source.name == "--set" else f":{span.line}")
            for span in places
        )
        resolved[path] = {"value": value, "origin": ", ".join(origins) or "default"}
    return resolved


def resolved_text(sources: list[SweepPoint]) -> str:
    lines: list[str] = []
    for source in sources:
        lines += ["", f"# {params_text(source.params)}"] if source.params else [""]
        settings = resolved_settings(source).items()
        lines += table(((f"{path} = {s['value']}", f"# {s['origin']}") for path, s in settings), "")
    return "\n".join(lines)


def _point_rows(plan: Plan, point: Point) -> Iterator[tuple[str, str]]:
    network, settings = plan.networks[point.network_digest], flattened(point.settings)
    ties = counted(len(point.ties), "tie")
    sizes = f"{len(network.buses):,} buses, {len(point.switchable):,} switches, {ties}"
    yield "network", f"{settings['network']}: {sizes}"
    yield "", f"{count_text(point.log10_configurations)} radial configurations"
    if point.fixed:
        yield "fixed", listing(point.fixed, 30)
    number = 1
    for stage, alike in groupby(point.stages):
        count = len(list(alike))
        title = f"stage {number}" if count == 1 else f"stages {number}-{number + count - 1}"
        number += count
        for line in _stage_lines(stage, point, settings["backend"]):
            yield title, line
            title = ""
    solves = (
        "as many power flows as it takes"
        if point.solves is None
        else f"at most {point.solves:,} power flows"
    )
    yield "each trial", f"{solves}; at most {counted(point.circuits, 'circuit')}"


def _stage_lines(stage: Stage, point: Point, backend: str) -> Iterator[str]:
    labels = (
        f"at most {counted(stage.labels, 'label')}" if stage.labels else "until nothing improves"
    )
    if stage.mode is None:
        yield f"{stage.search}: {labels}"
        return
    mode = {"register": "one register", "window": "a rolling window"}.get(stage.mode)
    yield f"qite, {mode or f'guided, at most {stage.windows:,} windows'}: {labels}"
    if stage.ties:
        first = "first window: " if stage.mode == "guided" else ""
        widths = " + ".join(map(str, stage.widths))
        yield f"{first}{stage.qubits} qubits ({widths}) for the ties {listing(stage.ties)}"
    if stage.max_qubits != stage.qubits or not stage.ties:
        yield f"at most {stage.max_qubits} qubits in a window"
    gates = f"{stage.two_qubit_gates:,} two-qubit and {stage.one_qubit_gates:,} one-qubit gates"
    size = f", the first of {gates}" if stage.max_qubits > stage.qubits else f" of at most {gates}"
    kind = "lean circuit" if point.settings.qite.ansatz == "lean" else "circuit"
    yield f"{counted(stage.circuits, kind)}{size}, {stage.shots:,} shots in all"
    memory = f", at most {size_text(stage.memory_bytes)}" if stage.memory_bytes else ""
    yield f"on {backend}: {stage.engine}{memory}"
    if point.settings.backend.kind == "ionq":
        debiasing = "on" if point.settings.backend.debias else "off"
        yield f"debiasing {debiasing}; USD {stage.cost_usd:,.2f}"
    if stage.fidelity is None:
        yield "expected fidelity not known: give this machine's `error_1q` and `error_2q`"
    elif stage.fidelity < 1:
        yield f"expected fidelity {stage.fidelity:.1%} (the share of shots without a gate error)"
