"""A balanced network's powers by bus, with the taps and charging of its branches."""

from collections.abc import Collection
from typing import Any, ClassVar, Literal, NamedTuple

from dnrlang.network.model import NetworkModel


class BusPower(NamedTuple):
    load_kw: float = 0.0
    load_kvar: float = 0.0
    # Constant power that does not follow the load level.
    generation_kw: float = 0.0
    generation_kvar: float = 0.0
    # Constant impedance, as drawn at 1 pu.
    shunt_kw: float = 0.0
    shunt_kvar: float = 0.0
    held_pu: float = 0.0  # above 0 at a source, or where a generator holds the voltage
    angle_deg: float = 0.0


class BalancedModel(NetworkModel):
    is_document: ClassVar[bool] = False
    has_fixed_loads: ClassVar[bool] = True

    kind: Literal["balanced"] = "balanced"
    base_kv: float
    powers: tuple[BusPower, ...]
    # By branch id, where they are not 1 and 0.
    taps: dict[str, float] = {}
    charging_kvar: dict[str, float] = {}

    def is_passive(self, sources: Collection[int]) -> bool:
        held = {bus for bus, power in enumerate(self.powers) if power.held_pu}
        return not self.taps and held.issubset(sources)

    def bus_fields(self, bus: int) -> dict[str, Any]:
        return {"load_kw": self.powers[bus].load_kw}

    def has_loads_alone(self, sources: Collection[int]) -> bool:
        voltages = {(self.powers[bus].held_pu, self.powers[bus].angle_deg) for bus in sources}
        has_shunts = self.charging_kvar or any(p.shunt_kw or p.shunt_kvar for p in self.powers)
        return self.is_passive(sources) and len(voltages) == 1 and not has_shunts
