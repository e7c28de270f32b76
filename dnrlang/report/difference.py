"""`dnrc diff`: what differs in meaning between two specs or runs, and what that does."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from dnrlang.diagnostics import InputError
from dnrlang.ir.settings import all_settings, flattened
from dnrlang.ir.spec import read_spec
from dnrlang.plan.compiler import analyse
from dnrlang.plan.model import Expectation, Plan, Point
from dnrlang.report.comparison import number_text
from dnrlang.report.text import table
from dnrlang.results.run import RunResult, by_arm, median_of
from dnrlang.schema.printing import value_text
from dnrlang.store.folder import Store

_NO_ARM = "(no such arm)"


class Side(NamedTuple):
    plan: Plan
    runs: list[RunResult]  # empty for a spec
    own_parts: dict[str, str] = {}  # what took the place of a setting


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
    plan = plan.only(runs[0].trial) if len(runs) == 1 else plan
    return Side(plan, list(map(store.result, runs)), runs[0].batch.own_settings)


def difference(first: Side, second: Side) -> Difference:
    sides = first, second
    before, after = (
        {arm: x | side.own_parts for arm, x in _arms(side.plan).items()} for side in sides
    )
    digests = [{point.network_digest for point in side.plan.points} for side in sides]
    settings = _changes(*(_of_whole(side.plan) for side in sides))
    # An arm that one side lacks is held against that side's first.
    changed = {
        arm: _changes(*(own.get(arm, next(iter(own.values()))) for own in (before, after)))
        for arm in filter(None, before | after)
    } or {"": _changes(before[""], after[""])}
    for arm, changes in changed.items():
        for path, pair in changes.items():
            is_shared = all(other.get(path) == pair for other in changed.values())
            if not is_shared and "" not in before | after:
                pair = pair[0] if arm in before else _NO_ARM, pair[1] if arm in after else _NO_ARM
            # The same network under another path is the same network.
            if path != "network" or digests[0] != digests[1] or len(digests[0]) > 1:
                settings[path if is_shared else f"arms.{arm}.{path}"] = pair
    if digests[0] != digests[1] and not any("network" in each for each in changed.values()):
        name = next(iter(before.values()))["network"]
        settings["network"] = name, f"{name} (its data has changed)"
    effects = _effects(first), _effects(second)
    shared = (name for name in effects[0] if name in effects[1])
    return Difference(settings, {name: (effects[0][name], effects[1][name]) for name in shared})


def _changes(before: dict[str, str], after: dict[str, str]) -> dict[str, tuple[str, str]]:
    pairs = {path: (before.get(path, "none"), after.get(path, "none")) for path in before | after}
    return {path: pair for path, pair in pairs.items() if pair[0] != pair[1]}


def _of_whole(plan: Plan) -> dict[str, str]:
    meaning = {"seeds": value_text(plan.seeds, all_settings()["seeds"].options)}
    meaning |= {"arms": ", ".join(sorted(plan.arms))} if len(plan.points) > 1 and plan.arms else {}
    return meaning | {f"compare.{key}": str(value) for key, value in plan.compare if value}


def _arms(plan: Plan) -> dict[str, dict[str, str]]:
    """Return each arm's meaning. A single point is just its settings, whatever its arm's name."""
    return {
        arm * (len(plan.points) > 1): _of_points(
            points, (each for each in plan.expectations if (each.arm or "") == arm)
        )
        for arm, points in (plan.arms or {"": list(plan.points)}).items()
    }


def _of_points(points: Sequence[Point], expectations: Iterable[Expectation]) -> dict[str, str]:
    settings, meaning = [flattened(x.settings) | x.settings.plugin_versions for x in points], {}
    for path in dict.fromkeys(path for own in settings for path in own):
        values = list(dict.fromkeys(own.get(path, "none") for own in settings))
        meaning[path] = values[0] if len(values) == 1 else f"sweep [{', '.join(values)}]"
    if checks := sorted(f"{e.measure} {e.operator} {e.value:.10g}" for e in expectations):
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
    if side.runs and len(plan.arms) > 1:  # their trials are not to be pooled
        for arm, runs in by_arm(side.runs).items():
            key = plan.arms[arm][0].settings.objective.key
            effects[f"result.{arm}.{key}"] = median_of(runs, key)
    elif side.runs:
        objectives = dict.fromkeys(point.settings.objective.key for point in plan.points)
        effects |= {
            f"result.{name}": median_of(side.runs, name)
            for name in (*objectives, "loss_kw", "solves", "best_at")
        }
    return effects


def _shown(value: float | None) -> str:
    return "open-ended" if value is None else number_text(value).replace(",", "")
