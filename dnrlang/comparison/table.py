"""The comparison: for each group its median and interval, and its test against the control."""

import math
import statistics
from collections.abc import Iterator, Mapping, Sequence
from itertools import accumulate
from os import PathLike

from dnrlang.comparison.goal import Goal
from dnrlang.comparison.groups import CONDITIONS, Group, groups_of
from dnrlang.diagnostics import DnrError, InputError, Source, Span, listing
from dnrlang.diagnostics.wording import counted
from dnrlang.plan.comparison_lint import check_metric, control_params, goal_value
from dnrlang.problem.solution import rounded
from dnrlang.results.comparison import LEAST_FOR_AN_INTERVAL, TO_GOAL, Comparison, ComparisonRow
from dnrlang.results.run import RunResult, median_of
from dnrlang.schema.printing import Params, params_text
from dnrlang.store.compat.old_progress import with_progress
from dnrlang.store.compat.old_results import upgraded_result
from dnrlang.store.folder import Store, StoredRun

_LEVEL = 0.05
_WORK = "solves", "estimates", "circuits", "seconds"


def compare(
    *run_ids: str,
    store: str | PathLike[str] | None = None,
    against: str | None = None,
    metric: str | None = None,
    goal: str | None = None,
) -> Comparison:
    """Compare arms, points of a sweep, or separate commands, as `dnrc compare` does.

    Raises:
        DnrError: There is no such run, control or metric, or no trial has finished.
    """
    kept = Store(store)
    runs = [run for name in run_ids or ("last",) for run in kept.find(name)]
    results = {run.id: upgraded_result(kept, run) for run in runs}
    return comparison_of(kept, runs, results, against=against, metric=metric, goal=goal)


def shown_comparison(
    store: Store, runs: list[StoredRun], results: Mapping[str, RunResult]
) -> tuple[Comparison | None, str]:
    """Return what a summary, a report and MLflow show unasked, or else why they cannot."""
    finished = [run for run in runs if results[run.id].status == "finished"]
    methods = {
        (params_text({k: v for k, v in point.params.items() if _is_method(k)}), seed, batch.id)
        for _, (point, seed), batch in finished
    }
    try:
        # One trial for each scenario, as in an N-1 study, has nothing to be compared with.
        return comparison_of(store, runs, results) if len(methods) > 1 else None, ""
    except InputError as error:
        return None, f"the trials are not compared: {error.diagnostics[0].message}"


def comparison_of(
    store: Store, runs: list[StoredRun], results: Mapping[str, RunResult], **given: str | None
) -> Comparison:
    """`given` takes the place of what the `compare` blocks of the commands say."""
    if not (finished := [run for run in runs if results[run.id].status == "finished"]):
        raise DnrError("none of these runs has finished; `dnrc resume` finishes them")
    is_asked = given.get("against") is not None
    for batch in {run.batch.id: run.batch for run in runs}.values():
        said = batch.plan.compare.model_dump(exclude_defaults=True)
        given |= {key: value for key, value in said.items() if given.get(key) is None}
    metric, groups = given.get("metric") or TO_GOAL[0], groups_of(finished)
    objectives = [group.runs[0].trial.point.settings.objective for group in groups]
    check_metric(metric, objectives, _place("--metric", metric))
    # The same seed again is the same trial again, and no new evidence.
    unique = [{run.trial.seed: run for run in group.runs}.values() for group in groups]
    trials = [[with_progress(store, run, results[run.id]) for run in each] for each in unique]
    scenarios: dict[tuple[object, ...], list[RunResult]] = {}
    for group, own in zip(groups, trials):
        scenarios.setdefault(group.scenario, []).extend(own)
    numbers, rows = {scenario: number for number, scenario in enumerate(scenarios, 1)}, []
    for group, own, objective in zip(groups, trials, objectives):
        text = given.get("goal")
        value = None if text is None else goal_value(text, objective, _place("--goal", text))
        goal = Goal.of(objective, scenarios[group.scenario], value)
        rows.append(_row(group, own, numbers[group.scenario], goal, metric))
    try:
        against, controls = _controls(groups, given.get("against"))
    except InputError:
        if is_asked:
            raise
        against, controls = None, [[] for _ in groups]  # the spec's control is not among these
    if metric in TO_GOAL:  # the work to one objective's goal says nothing of another's
        controls = [[k for k in own if objectives[k] == x] for own, x in zip(controls, objectives)]
    rows = _tested(rows, controls)
    warnings = list(_doubts(rows, controls, metric))
    if missing := len({run.id for run in runs} - {run.id for run in finished}):
        warnings.append(
            f"{counted(missing, 'trial')} did not finish, and the comparison omits them"
        )
    if metric not in TO_GOAL and any(run.violations for own in trials for run in own):
        warnings.append(f"some trials break the limits, and their `{metric}` counts all the same")
    return Comparison(metric=metric, against=against, rows=rows, warnings=warnings)


def _place(option: str, text: str) -> Span:
    return Span(Source(option, text), 0, len(text))


def _is_method(path: str) -> bool:
    return path.partition(".")[0] not in ("network", *CONDITIONS)


def _row(
    group: Group, runs: list[RunResult], scenario: int, goal: Goal, metric: str
) -> ComparisonRow:
    found = (goal.work(run, metric) if metric in TO_GOAL else run.figure(metric) for run in runs)
    values, objective = [value for value in found if value is not None], goal.objective
    medians = {objective.key: statistics.median(run.objective_value or 0.0 for run in runs)}
    arm = group.params.get("arm")
    return ComparisonRow(
        arm=None if arm is None else str(arm),
        label=group.label,
        params=group.params,
        scenario=scenario,
        objective=objective.key,
        goal=goal.value,
        goal_text=objective._replace(digits=_digits(goal)).text(goal.value, runs[0].currency),
        trials=len(runs),
        reached=sum(map(goal.is_reached_by, runs)),
        values=values,
        median=statistics.median(values) if values else None,
        interval=_interval(values) if values else None,
        medians=medians | {name: median_of(runs, name) for name in _WORK},
        runs=[run.id for run in group.runs],
    )


def _digits(goal: Goal) -> int:
    usual = goal.objective.digits
    return usual + (round(goal.value, usual) != goal.value)


def _interval(values: Sequence[float]) -> tuple[float, float]:
    """Return the median's 95% interval by order statistics, which assumes no distribution."""
    ordered = sorted(values)
    if len(ordered) < LEAST_FOR_AN_INTERVAL:
        return ordered[0], ordered[-1]
    from scipy import stats

    low, high = stats.quantile_test(range(len(ordered))).confidence_interval(1 - _LEVEL)
    return ordered[int(low)], ordered[int(high)]


def _controls(groups: list[Group], against: str | None) -> tuple[str | None, list[list[int]]]:
    """Return the control's name, and for each group the controls at its point of the sweep."""
    params, first = [group.params for group in groups], groups[0]
    named = [group for group in groups if against and _is_named(group, against)]
    if len(groups) == 1 and (named or not against):
        return None, [[]]
    if named and not any(against == group.params.get("arm") for group in groups):
        marks = [k for k in named[0].params if len({x.params.get(k) for x in named}) == 1]
        marks = [k for k in marks if _is_method(k)]
    else:
        wanted: Params = {k: v for k, v in first.params.items() if _is_method(k)}
        if against:
            wanted = control_params(against, params, _place("--against", against))
        elif first.params.get("arm"):
            wanted = {"arm": first.params["arm"]}
        named = [group for group in groups if wanted.items() <= group.params.items()]
        marks, against = list(wanted), against or params_text(wanted) or first.label
        named = named if wanted else [x for x in groups if x.label == first.label]

    def shares_point(one: Params, other: Params) -> bool:
        return all(one[key] == other[key] for key in one.keys() & other.keys() - {*marks})

    places = [place for place, group in enumerate(groups) if any(group is x for x in named)]
    return against, [
        [own] if own in places else [k for k in places if shares_point(params[own], params[k])]
        for own in range(len(groups))
    ]


def _is_named(group: Group, name: str) -> bool:
    """A control may be a whole command, by its id or its spec's name, or a row by its label."""
    ids = (each for run in group.runs for each in (run.id, run.batch.id))
    is_id = len(name) > 3 and any(each.startswith(name) for each in ids)
    return is_id or name == group.runs[0].batch.plan.name


def _tested(rows: list[ComparisonRow], controls: list[list[int]]) -> list[ComparisonRow]:
    p_values = {
        own: _p_value(rows[own].values, rows[found[0]].values)
        for own, found in enumerate(controls)
        if len(found) == 1 and found != [own] and rows[own].values and rows[found[0]].values
    }
    # Holm: the least p is multiplied by the number of tests, the next by one less, and so on.
    order = sorted(p_values, key=p_values.__getitem__)
    scaled = (min(1.0, (len(order) - done) * p_values[own]) for done, own in enumerate(order))
    adjusted = dict(zip(order, accumulate(scaled, max)))
    return [
        row.replaced(
            is_control=controls[own] == [own],
            p_value=p_values.get(own),
            p_adjusted=adjusted.get(own),
        )
        for own, row in enumerate(rows)
    ]


def _p_value(first: list[float], second: list[float]) -> float:
    sides = [[x if math.isinf(x) else rounded(x) for x in side] for side in (first, second)]
    if len({*sides[0], *sides[1]}) == 1 or len(first) == len(second) == 1:
        return 1.0
    from scipy import stats

    return float(stats.mannwhitneyu(*sides, alternative="two-sided").pvalue)


def _doubts(rows: list[ComparisonRow], controls: list[list[int]], metric: str) -> Iterator[str]:
    tested = [
        (row, rows[found[0]]) for row, found in zip(rows, controls) if row.p_value is not None
    ]
    # The least p that two samples of these sizes can give, if no two values are equal.
    least_p = max((2 / math.comb(a.trials + b.trials, a.trials) for a, b in tested), default=0)
    fewest = min(row.trials for row in rows)
    if least_p * len(tested) > _LEVEL or (tested and fewest < LEAST_FOR_AN_INTERVAL):
        yield (
            f"{counted(fewest, 'seed')} {'is' if fewest == 1 else 'are'} too few to tell these "
            "apart, or for a 95% interval: run 20 or more"
        )
    elif fewest < LEAST_FOR_AN_INTERVAL:
        yield f"with {counted(fewest, 'seed')}, too few for 95%, an interval is the whole range"
    if unpaired := [row.label for row, found in zip(rows, controls) if len(found) != 1 < len(rows)]:
        yield f"no single control has the same point and objective as: {listing(unpaired, 4)}"
    if lacking := [row.label for row in rows if len(row.values) < row.trials]:
        yield f"some trials have no `{metric}`: {listing(lacking, 4)}"
