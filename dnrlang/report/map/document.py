"""A survey as the JSON that `network.js` reads. A state holds only how it differs from before."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from dnrlang.network.network import Branch
from dnrlang.powerflow.flow import finite
from dnrlang.problem.limits import Breach, Envelope, is_breach
from dnrlang.report.map.layout import branch_lengths
from dnrlang.report.map.readings import Reading, Survey
from dnrlang.report.map.states import State

# Values are kept as whole numbers of these units, so that their differences are short.
_PER_UNIT = {"low": 10_000, "spread": 10_000, "load": 10, "flow": 10, "loading": 10}
_LOCKS = {
    "locked": "locked",
    "out_of_service": "out of service",
    "reversed": "never closed: it would reverse the phases",
}


class MapDocument:
    def __init__(self, survey: Survey, names: Mapping[str, str]) -> None:
        self.survey, self._names = survey, names
        network = survey.network
        self._branch_index = {branch.id: k for k, branch in enumerate(network.branches)}
        self._bus_index = {b.name: k for k, b in enumerate(network.buses) if not b.is_internal}
        self._base = _values(survey.before)

    def network(self) -> dict[str, Any]:
        survey, network, layout = self.survey, self.survey.network, self.survey.layout
        lengths, unit = branch_lengths(network)
        return {
            "toScale": layout.is_to_scale,
            "distanceUnit": unit,
            "sources": network.sources,
            "buses": self._buses(),
            "branches": self._branches(lengths),
            "open": [self._branch_index[name] for name in sorted(survey.before.state.open)],
            "perUnit": _PER_UNIT,
            "values": {key: values.tolist() for key, values in self._base.items()},
        }

    def state(self, state: State, *, is_solved: bool) -> dict[str, Any]:
        before = self.survey.before
        fields: dict[str, Any] = {
            "title": state.title,
            "moved": sorted(map(self._branch_index.__getitem__, state.open ^ before.state.open)),
            "failed": sorted(map(self._branch_index.__getitem__, state.failed)),
            "summary": "not solved",
        }
        broken, existing = self._places(state.breaches), self._places(state.existing_breaches)
        is_before = state.open == before.state.open and not state.failed
        if is_solved or is_before:
            reading = before if is_before else self.survey.read(state)
            fields["summary"] = self._summary(reading)
            fields["tripped"] = [bus for bus in reading.feeds if not reading.is_live[bus]]
            fields["changes"] = {
                key: np.trim_zeros(values - self._base.get(key, 0), "b").tolist()
                for key, values in _values(reading).items()
            }
            broken |= _outside(self.survey.held_limits, reading.found) - existing
            existing |= _outside(self.survey.limits, reading.found)
        return fields | {"broken": _gaps(broken), "existing": _gaps(existing - broken)}

    def _buses(self) -> list[dict[str, Any]]:
        survey = self.survey
        places = survey.layout.places.round(3).tolist()
        return [
            {"at": at}
            if bus.is_internal
            else {
                "at": at,
                **self._naming(bus.name, f"bus.{bus.name}"),
                "band": [finite(low_pu), finite(high_pu)],
            }
            for bus, at, low_pu, high_pu in zip(survey.network.buses, places, *survey.limits[:2])
        ]

    def _branches(self, lengths: np.ndarray) -> list[dict[str, Any]]:
        survey, network, aliases = self.survey, self.survey.network, defaultdict(list)
        for alias, name in network.model.aliases().items():
            aliases[name].append(alias)
        if network.model.ids_name_lines:
            for branch in (each for each in network.branches if "." not in each.id):
                aliases[branch.id].append(f"line.{branch.id}")
        operable, fixed = survey.problem.operable, set(survey.point.fixed)
        middles = survey.layout.middles.round(3).tolist()
        return [
            {
                **self._naming(branch.id, branch.id),
                "aliases": aliases[branch.id],
                "ends": [branch.from_bus, branch.to_bus],
                "path": survey.layout.paths[index].round(3).tolist(),
                "at": middles[index],
                "length": round(lengths[index], 5),
                "limit": finite(survey.limits.loading_percent[index]),
                "isRated": branch.rating_kva > 0,
                **_role(branch, index in operable, branch.id in fixed),
            }
            for index, branch in enumerate(network.branches)
        ]

    def _naming(self, own_id: str, key: str) -> dict[str, str]:
        return {"name": self._names[key], "id": own_id} if key in self._names else {"name": own_id}

    def _places(self, breaches: Sequence[Breach]) -> set[int]:
        """Number them as `_outside` does."""
        buses = (self._bus_index.get(x.where or "") for x in breaches if x.limit == "voltage")
        branches = (self._branch_index.get(x.where or "") for x in breaches if x.limit == "loading")
        count = len(self.survey.network.buses)
        return {k for k in buses if k is not None} | {count + k for k in branches if k is not None}

    def _summary(self, reading: Reading) -> str:
        if (detail := reading.detail) is None:
            return "not solved"
        if not detail.flow.converged:
            return detail.failure or "its power flow does not converge"
        lowest_pu = finite(np.fmin.reduce(reading.found.low_pu[list(self._bus_index.values())]))
        voltage = f", lowest voltage {lowest_pu:.4f} pu" if lowest_pu else ""
        load = "at the heaviest load, " * bool(self.survey.point.settings.loads)
        return f"{load}loss {detail.flow.loss_kw:,.2f} kW{voltage}"


def _outside(limits: Envelope, found: Envelope) -> set[int]:
    """Return the places that break these limits. Branches are numbered after the buses."""
    is_low, is_high, is_overloaded = map(is_breach, limits.excesses_pu(found))
    return set(np.flatnonzero(np.concatenate([is_low | is_high, is_overloaded])).tolist())


def _gaps(places: set[int]) -> list[int]:
    """Neighbours break their limits together, so the gaps between them compress well."""
    return [after - before for before, after in pairwise([0, *sorted(places)])]


def _values(reading: Reading) -> dict[str, np.ndarray]:
    """Return those that are known. A voltage of 0 stands for none."""
    low_pu, high_pu, loading_percent = reading.found
    values = {"low": low_pu, "spread": high_pu - low_pu, "loading": loading_percent}
    if (detail := reading.detail) and detail.loads_kw is not None:
        values["load"] = detail.loads_kw
    if detail and detail.flow.currents_kva is not None:
        values["flow"] = np.abs(detail.flow.currents_kva).sum(axis=1)
    whole = {key: np.nan_to_num(x * _PER_UNIT[key], posinf=0).round() for key, x in values.items()}
    return {key: each.astype(np.int64) for key, each in whole.items() if each.any()}


def _role(branch: Branch, is_operable: bool, is_fixed: bool) -> dict[str, str]:
    """`kind` is a word for the reader. A `hold` is marked, and `why` says more of it."""
    if is_fixed:
        return {"kind": "switch", "hold": "fixed", "why": "fixed by the spec"}
    if is_operable:
        return {"kind": "switch"}
    if branch.kind in _LOCKS:
        return {"kind": "switch", "hold": "locked", "why": _LOCKS[branch.kind]}
    kind = "switch" if branch.kind == "switch" else branch.device
    # A mark on every transformer and plain line would hide the map.
    if branch.kind in ("fixed", "split") and branch.device != "transformer":
        return {"kind": kind, "hold": "fixed", "why": "fixed"}
    return {"kind": kind, "why": "not operated"} if kind == "switch" else {"kind": kind}
