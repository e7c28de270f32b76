"""`dnrc plan`, in words."""

import math
from collections.abc import Iterator
from itertools import groupby

from dnrlang.diagnostics import listing
from dnrlang.diagnostics.wording import count_text, counted, size_text
from dnrlang.ir.settings import flattened
from dnrlang.ir.spec import SweepPoint
from dnrlang.plan.model import Plan, Point
from dnrlang.quantum.ansatz.table import ansatz_of
from dnrlang.quantum.parts import DecoderPart, QiteParts, SurrogatePart, WindowPart, model_bytes
from dnrlang.report.text import table
from dnrlang.schema.printing import params_text
from dnrlang.searches.search import Search
from dnrlang.studies.table import studies_of

_MAX_POINTS_SHOWN, _MAX_TRIALS_SHOWN = 8, 100
_MODES: dict[str | None, str] = {
    "register": ", one register",
    "window": ", a rolling window",
    "guided": ", guided",
}


def plan_text(plan: Plan) -> str:
    lines = [f"{plan.name}: {counted(len(plan.trials), 'trial')}"]
    shown = list(plan.points[:_MAX_POINTS_SHOWN])
    if plan.arms and len(plan.points) > len(shown):
        shown = [points[0] for points in plan.arms.values()][: 2 * _MAX_POINTS_SHOWN]
    for point in shown:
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
    if arms := plan.arm_figures():
        prices = (
            (x["arm"], x["trials"], f"{x['circuits']:,}", f"USD {x['cost_usd']:,.2f}") for x in arms
        )
        lines += ["", *table([("arm", "trials", "most circuits", "price"), *prices])]
    tariffs = {point.settings.backend.tariff_source for point in plan.points} - {None}
    if tariffs:
        why = ""
        if any(point.settings.qite.ansatz == "lean" for point in plan.points):
            why = " (an upper bound: lean circuits take shape during the run)"
        elif any(not isinstance(point.settings.qite.ansatz, str) for point in plan.points):
            why = " (an estimate: a plug-in's circuits take shape during the run)"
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
    sizes = f"{network.bus_count:,} buses, {len(point.switchable):,} switches, {ties}"
    yield "network", f"{settings['network']}: {sizes}"
    yield "", f"{count_text(point.log10_configurations)} radial configurations{_unsolved(point)}"
    if point.fixed:
        yield "fixed", listing(point.fixed, 30)
    if profile := network.profile:
        steps = counted(len(profile.lengths_h), "step")
        yield "loads", f"{steps}; the search sees {point.levels}, and its result is solved at all"
    number = 1
    for stage, alike in groupby(point.stages):
        count = len(list(alike))
        title = f"stage {number}" if count == 1 else f"stages {number}-{number + count - 1}"
        number += count
        yield title, _stage_text(stage)
        if parts := stage.qite:
            yield "  decoder", _decoder_text(parts.decoder)
            yield "  surrogate", _surrogate_text(parts.surrogate)
            for place, line in enumerate(_circuit_lines(parts, point, settings["backend"])):
                yield "" if place else "  circuit", line
            yield from [("  window", _window_text(parts.window))] if parts.window else ()
    for study in studies_of(point.settings):
        yield from study.describe(point)
    solves = "as many power flows as it takes"
    if point.solves is not None:
        solves = f"at most {point.solves:,} power flows that converge, and any that do not"
    yield "each trial", f"{solves}; at most {counted(point.circuits, 'circuit')}"


def _unsolved(point: Point) -> str:
    if point.without_a_phase == 0:
        return ""
    count = "any that" if point.without_a_phase is None else f"{point.without_a_phase:,} of them"
    joint = "" if point.without_a_phase is None else ", and"
    return f"; {count} leave a phase without supply{joint} are not solved"


def _stage_text(stage: Search) -> str:
    labels = f"at most {counted(stage.labels, 'label')}" if stage.labels else stage.aim
    return f"{stage.title}{_MODES.get(stage.mode, '')}: {labels}"


def _decoder_text(decoder: DecoderPart) -> str:
    codes = f"{count_text(decoder.qubits * math.log10(2))} codes"
    if not decoder.ties:
        return f"at most {decoder.qubits} qubits, {codes}"
    widths = " + ".join(map(str, decoder.widths))
    return f"{decoder.qubits} qubits ({widths}) for the ties {listing(decoder.ties)}; {codes}"


def _surrogate_text(surrogate: SurrogatePart) -> str:
    sizes = "sized to each window"
    if surrogate.coefficients:
        sizes = f"{surrogate.coefficients:,} coefficients, {surrogate.pauli_terms:,} Pauli terms"
    scale = (
        surrogate.scale_kw if isinstance(surrogate.scale_kw, str) else f"{surrogate.scale_kw:g} kW"
    )
    order = f"order {surrogate.order}, " * (surrogate.order != 2)
    return (
        f"{order}{sizes}; emphasis {surrogate.emphasis:g}, ridge {surrogate.ridge:g}, scale {scale}"
    )


def _circuit_lines(parts: QiteParts, point: Point, backend: str) -> Iterator[str]:
    circuit, may_grow = (
        parts.circuit,
        parts.window and parts.window.max_qubits > parts.decoder.qubits,
    )
    angles = listing((f"{angle:.3g}" for angle in circuit.schedule.angles_rad), 6)
    yield f"{ansatz_of(circuit).text}; warm start {circuit.schedule.shape}({angles}) rad"
    if ansatz_of(circuit).form == "none":
        yield f"no circuit: {counted(circuit.circuits, 'round')}, of {circuit.shots:,} draws in all"
        return
    if circuit.angles and (parts.surrogate.order != 2 or ansatz_of(circuit).form == "gates"):
        memory = size_text(model_bytes(parts.surrogate.coefficients or 0, circuit.angles))
        yield f"{circuit.angles:,} angles in one solve; with the fit, about {memory}"
    gates = f"{circuit.two_qubit_gates:,} two-qubit and {circuit.one_qubit_gates:,} one-qubit gates"
    size = f", the first of {gates}" if may_grow else f" of at most {gates}"
    yield f"{counted(circuit.circuits, 'circuit')}{size}, {circuit.shots:,} shots in all"
    memory = f", at most {size_text(circuit.memory_bytes)}" if circuit.memory_bytes else ""
    yield f"on {backend}: {circuit.engine}{memory}"
    own = point.settings.backend
    price = f"USD {circuit.cost_usd:,.2f}" * (own.has_jobs or own.is_paid)
    yield from filter(None, ["; ".join(filter(None, [own.remark, price]))])
    if circuit.fidelity is None:
        help = ": give this machine's `error_1q` and `error_2q`" * hasattr(own, "error_1q")
        yield f"expected fidelity not known{help}"
    elif circuit.fidelity < 1:
        yield f"expected fidelity {circuit.fidelity:.1%} (the share of shots without a gate error)"


def _window_text(window: WindowPart) -> str:
    count = f"at most {window.count:,} windows of " if window.count > 1 else ""
    sizes = f"{counted(window.size, 'tie')} and at most {window.max_qubits} qubits"
    known = f"{'the first' if count else 'it'} has the ties {listing(window.ties)}"
    ties = known if window.ties else "the ties depend on the search"
    return f"{count}{sizes}, overlap {window.overlap}, order {window.order}; {ties}"
