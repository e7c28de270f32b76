"""Which runs differ only in their seed, and what sets each such group apart."""

from pathlib import Path
from typing import NamedTuple

from dnrlang.schema.blocks import Case
from dnrlang.schema.printing import Params, params_text
from dnrlang.store.folder import StoredRun

# The settings that make another problem of a network, and not just another way to solve it.
CONDITIONS = "loads", "outage", "limits", "minimize", "maximize", "prices", "reliability"
_MOST_SETTINGS_IN_A_LABEL = 3


class Group(NamedTuple):
    label: str
    params: Params  # its arm and swept values, and what sets its command apart from the others
    network: str
    conditions: Params  # those in which the groups differ
    runs: list[StoredRun]

    @property
    def scenario(self) -> tuple[object, ...]:
        return self.network, *self.conditions.values()


def groups_of(runs: list[StoredRun]) -> list[Group]:
    """Go by the settings and not by the sweep, since the runs may be of several commands."""
    alike: dict[tuple[object, ...], dict[str, StoredRun]] = {}
    fingerprints = {id(run.trial.point): run.trial.point for run in runs}
    by_point = {key: point.fingerprint(0) for key, point in fingerprints.items()}
    for run in runs:
        batch, point = run.batch, run.trial.point
        # Nothing tells whether two commands had the same sampler or oracle of the user's own.
        own = batch.own_parts and batch.id
        key = batch.plan.name, point.params.get("arm"), by_point[id(point)], own
        alike.setdefault(key, {})[run.id] = run
    members = [list(group.values()) for group in alike.values()]
    firsts = [group[0] for group in members]
    networks = _networks(firsts)
    settings = [run.settings | {"network": name} for run, name in zip(firsts, networks)]
    conditions = [path for path in _differing(settings) if path.split(".")[0] in CONDITIONS]
    params = _params(firsts, settings)
    return [
        Group(label, own, network, {path: given.get(path, "none") for path in conditions}, group)
        for label, own, network, given, group in zip(
            _labels(firsts, params), params, networks, settings, members
        )
    ]


def _differing(settings: list[dict[str, str]]) -> list[str]:
    paths = dict.fromkeys(path for own in settings for path in own)
    return [path for path in paths if len({own.get(path) for own in settings}) > 1]


def _networks(runs: list[StoredRun]) -> list[str]:
    """Give each network one name, and no two the same."""
    names: dict[str, str] = {}
    for point in (run.trial.point for run in runs):
        source, digest = point.settings.network, point.network_digest
        name = source.name if isinstance(source, Case) else Path(source.path).name
        names.setdefault(digest, f"{name} ({digest[:8]})" if name in names.values() else name)
    oracles = {run.batch.id for run in runs if "oracle" in run.batch.own_parts}
    return [
        names[run.trial.point.network_digest]
        + f" (own oracle{f' {run.batch.id}' * (len(oracles) > 1)})" * (run.batch.id in oracles)
        for run in runs
    ]


def _params(runs: list[StoredRun], settings: list[dict[str, str]]) -> list[Params]:
    """Add to each point's own the settings in which the commands differ at that point."""
    by_point: dict[str, list[dict[str, str]]] = {}
    for run, own in zip(runs, settings):
        by_point.setdefault(params_text(run.trial.point.params), []).append(own)
    paths = dict.fromkeys(path for twins in by_point.values() for path in _differing(twins))
    if len({run.batch.id for run in runs}) > 1 and len({own["network"] for own in settings}) > 1:
        paths = {"network": None} | paths
    return [
        run.trial.point.params
        | {path: own.get(path, "none") for path in paths if path not in run.trial.point.params}
        for run, own in zip(runs, settings)
    ]


def _labels(runs: list[StoredRun], params: list[Params]) -> list[str]:
    """Name each group by its spec and its point, or else by the settings that tell it apart."""
    names = [run.batch.plan.name for run in runs]
    has_names = len(set(names)) > 1
    labels = [
        " ".join(filter(None, [name * has_names, params_text(run.trial.point.params)]))
        for name, run in zip(names, runs)
    ]
    twins: dict[str, list[Params]] = {}
    for label, own in zip(labels, params):
        twins.setdefault(label, []).append(own)
    distinct = []
    for label, own, name in zip(labels, params, names):
        keys = [k for k, v in own.items() if any(twin.get(k) != v for twin in twins[label])]
        more = params_text({key: own[key] for key in keys[:_MOST_SETTINGS_IN_A_LABEL]})
        distinct.append(", ".join(filter(None, [label, more])) or name)
    return distinct
