"""A network as read from its file, in a form that can be stored and sent to a worker.

All voltage levels share one scale. A current is given as the kVA that it carries at nominal
voltage, and an impedance in per unit of 1 kVA. So `r_per_kva * abs(current_kva) ** 2` is a loss
in kW, and `r_per_kva * current_kva` a voltage drop in per unit. An unbalanced network has three
phases, each with its own share; a balanced one has a single phase that carries the total.
"""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, NamedTuple

from dnrlang.network.identity import digest_of
from dnrlang.network.model import Record
from dnrlang.network.models.balanced import BalancedModel
from dnrlang.network.models.opendss import DssModel
from dnrlang.network.models.pandapower.model import PandapowerModel
from dnrlang.network.profile import Profile

AnyModel = BalancedModel | DssModel | PandapowerModel

# A "switch" is declared by the file, and a "fixed" branch is never operated. Nor is a "split" one,
# which closes a loop that is to stay: of buses but not of conductors, or of parallel transformers.
# The next two are operated only if a spec lists them. A "reversed" tie would reverse the phase
# rotation, and is never closed.
Kind = Literal["switch", "line", "fixed", "split", "locked", "out_of_service", "reversed"]


class Bus(NamedTuple):
    name: str
    loaded: bool = False
    position: tuple[float, float] | None = None
    kv: float = 0.0  # nominal, line to line; 0 if the file does not say
    load_kw: float = 0.0  # as the file gives it
    is_internal: bool = False  # the inside of an element, or a dead phase: never counted
    customers: int | None = None  # None if the file does not say: then a load is one customer
    display_name: str = ""  # the model's own name for it, where `name` is only an index


class Branch(NamedTuple):
    id: str
    from_bus: int
    to_bus: int
    r_per_kva: float
    x_per_kva: float
    is_open: bool = False
    kind: Kind = "line"
    rating_kva: float = 0.0  # per phase; 0 if unknown
    phase_mask: int = 0b111
    gang: str = ""  # open parallel branches of one gang close together
    # A "coupler" joins two busbars of one station, and has next to no impedance.
    device: Literal["line", "coupler", "transformer"] = "line"
    # The lag from `from_bus` to `to_bus`. Only its sum around a loop means anything.
    shift_deg: float = 0.0
    regulates: Literal["", "from_bus", "to_bus"] = ""  # the end that a regulator holds
    is_disconnector: bool = False  # a switch that is not built to make or break load current
    display_name: str = ""  # the model's own name for it, where `id` is only an index
    emergency_kva: float = 0.0  # the rating for outages, like `rating_kva`; 0 if unknown
    # For reliability. Each is None where the file does not say.
    failures_per_year: float | None = None  # permanent ones
    repair_h: float | None = None
    length_km: float | None = None  # of a line that can fail; 0 for a mere switch
    protection: Literal["", "breaker", "recloser", "fuse"] = ""


_DIGITS = re.compile(r"([0-9]{1,30})")


class Network(Record):
    """Buses and branches are in the natural order of their names, whatever the file's order."""

    buses: tuple[Bus, ...]
    branches: tuple[Branch, ...]
    sources: tuple[int, ...]
    model: AnyModel
    profile: Profile | None = None
    # The later fields of `Bus` and `Branch` that this spec's answer depends on. See `identity`.
    decisive_fields: tuple[str, ...] = ()

    @property
    def phase_count(self) -> int:
        return self.model.phase_count

    @property
    def is_passive(self) -> bool:
        return self.model.is_passive(self.sources)

    @property
    def bus_count(self) -> int:
        """The buses that the user knows of."""
        return sum(not bus.is_internal for bus in self.buses)

    def find_branch(self, written: str) -> int | None:
        """Return a branch by its id in any case, by an alias, or else by its display name."""
        found = _look_up(written, self._branch_by_name)
        return _look_up(written, self._branch_by_display_name) if found is None else found

    def find_bus(self, written: str) -> int | None:
        """Return a bus by its name in any case, as `bus.NAME`, or else by its display name."""
        found = _look_up(written, self._bus_by_name)
        return _look_up(written, self._bus_by_display_name) if found is None else found

    def with_branches(self, branches: Iterable[Branch]) -> "Network":
        return self.replaced(branches=tuple(branches))

    @cached_property
    def files(self) -> list[Path]:
        """What it has just been read from. This is no field: copies of a file are one network."""
        return []

    @cached_property
    def _branch_by_name(self) -> dict[str, int]:
        exact = {branch.id: index for index, branch in enumerate(self.branches)}
        lines = exact if self.model.ids_name_lines else {}
        names = {f"line.{name.lower()}": index for name, index in lines.items()}
        names |= {alias: exact[name] for alias, name in self.model.aliases().items()}
        return names | {name.lower(): index for name, index in exact.items()} | exact

    @cached_property
    def _bus_by_name(self) -> dict[str, int]:
        names = {bus.name.lower(): k for k, bus in enumerate(self.buses) if not bus.is_internal}
        return {f"bus.{name}": index for name, index in names.items()} | names

    @cached_property
    def _branch_by_display_name(self) -> dict[str, int]:
        return _by_display_name(self.branches)

    @cached_property
    def _bus_by_display_name(self) -> dict[str, int]:
        names = _by_display_name(self.buses)
        return {f"bus.{name}": index for name, index in names.items()} | names

    @cached_property
    def digest(self) -> str:
        return digest_of(self)


def _look_up(written: str, by_name: Mapping[str, int]) -> int | None:
    return by_name.get(written, by_name.get(written.strip().lower()))


def _by_display_name(rows: Sequence[Bus | Branch]) -> dict[str, int]:
    """Index each name as it is and in lower case, unless that could mean two rows."""
    found: dict[str, int] = {}
    for spell in str.lower, str:
        counts = Counter(names := [spell(row.display_name) for row in rows])
        found |= {name: index for index, name in enumerate(names) if name and counts[name] == 1}
    return found


def natural_key(name: str) -> tuple[list[str | int], str]:
    """Sort `bus2` before `bus10`."""
    parts: list[Any] = _DIGITS.split(name.lower())
    parts[1::2] = map(int, parts[1::2])
    return parts, name
