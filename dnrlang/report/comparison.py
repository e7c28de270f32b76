"""`dnrc diff`: what differs in meaning between two specs or runs, and what that does."""

from pathlib import Path
from typing import NamedTuple

from dnrlang.diagnostics import InputError
from dnrlang.diagnostics.wording import figure
from dnrlang.ir.settings import all_settings, flattened
from dnrlang.ir.spec import read_spec
from dnrlang.plan.compiler import analyse
from dnrlang.plan.model import Plan
from dnrlang.report.text import table
from dnrlang.results.run import RunResult, median_of
from dnrlang.schema.printing import value_text
from dnrlang.store.folder import Store


class Side(NamedTuple):
    plan: Plan
    runs: list[RunResult]  # empty for a spec


class Difference(NamedTuple):
    settings: dict[str, tuple[str, str]]
    effects: dict[str, tuple[float | None, float | None]]

    def __str__(self) -> str:
        if not self.settings:
            return "No difference in meaning."
        lines = table(
            (path, before, "->", after) for path, (before, after) in self.settings.items()
        )
        rows = (
            (name, _shown(a), *(("->", _shown(b)) if a != b else ("", "(same)")))
            for name, (a, b) in self.effects.items()
        )
        return "\n".join(
            ["Settings", *lines, "", "Effects (solves, circuits and price at most)", *table(rows)]
        )


def side(name: str, overrides: tuple[str, ...], store_folder: str | None) -> Side:
    """`name` is a spec's path, or else a run."""
    if Path(name).exists() or not name.isalnum():
        plan, diagnostics, _ = analyse(read_spec(name, overrides))
        if plan is None:
            raise InputError(diagnostics)
        return Side(plan, [])
    store = Store(store_folder)
    runs = store.find(name)
    plan = runs[0].batch.plan
    return Side(plan.only(runs[0].trial) if len(runs) == 1 else plan, list(map(store.result, runs)))


def compare(first: Side, second: Side) -> Difference:
    before, after = _meaning(first.plan), _meaning(second.plan)
    data = [[point.network_digest for point in side.plan.points] for side in (first, second)]
    if set(data[0]) == set(data[1]):  # the same network under another path is the same network
        del before["network"], after["network"]
    elif before["network"] == after["network"]:
        after["network"] += " (its data has changed)"
    pairs = {path: (before.get(path, "none"), after.get(path, "none")) for path in before | after}
    effects = _effects(first), _effects(second)
    return Difference(
        {path: pair for path, pair in pairs.items() if pair[0] != pair[1]},
        {
            name: (value, effects[1][name])
            for name, value in effects[0].items()
            if name in effects[1]
        },
    )


def _meaning(plan: Plan) -> dict[str, str]:
    points = [flattened(point.settings) for point in plan.points]
    meaning = {"seeds": value_text(plan.seeds, all_settings()["seeds"].options)}
    for path in points[0]:
        values = list(dict.fromkeys(point[path] for point in points))
        meaning[path] = values[0] if len(values) == 1 else f"sweep [{', '.join(values)}]"
    if checks := sorted(f"{e.measure} {e.operator} {e.value:.10g}" for e in plan.expectations):
        meaning["expect"] = ", ".join(checks)
    return meaning


def _effects(side: Side) -> dict[str, float | None]:
    plan, seeds = side.plan, len(side.plan.seeds)
    solves = [point.solves for point in plan.points]
    effects: dict[str, float | None] = {
        "trials": len(plan.trials),
        "qubits": max(point.first_register.qubits for point in plan.points),
        "two_qubit_gates": max(point.first_register.two_qubit_gates for point in plan.points),
        "solves": None if None in solves else seeds * sum(filter(None, solves)),
        "circuits": seeds * sum(point.circuits for point in plan.points),
        "cost_usd": plan.cost_usd,
    }
    if side.runs:
        effects |= {
            f"result.{name}": median_of(side.runs, name)
            for name in ("loss_kw", "solves", "best_at")
        }
    return effects


def _shown(value: float | None) -> str:
    return "open-ended" if value is None else figure(value).removesuffix(".00")
