"""The loads and generation of a balanced network, as the engine is told of them."""

from functools import cached_property

import numpy as np

from dnrlang.network.models.balanced import BalancedModel
from dnrlang.network.profile import Loading, LoadSnapshot
from dnrlang.powerflow.flow import Injection

# By default a load turns into a constant impedance outside 0.95 to 1.05 pu.
_ANY_VOLTAGE = "vminpu=0 vlowpu=0 vmaxpu=10"


def load_command(model: BalancedModel, name: str, bus: int, kva: complex, kind: str) -> str:
    return (
        f"new load.{name} phases=1 bus1=b{bus} kv={model.base_kv} "
        f"kw={kva.real} kvar={kva.imag} {kind} {_ANY_VOLTAGE}"
    )


class BusPowers:
    """Bus 7's load is `d7` and its generation `g7`, which the engine has as a negative load."""

    def __init__(self, model: BalancedModel) -> None:
        self._model = model
        self._changed: set[str] = set()
        self._added: set[str] = set()

    @cached_property
    def injections(self) -> list[Injection]:
        return [
            Injection(f"{letter}{bus}", (), bus, complex(*kva), letter == "g")
            for bus, power in enumerate(self._model.powers)
            for letter, kva in (("d", power[:2]), ("g", power[2:4]))
        ]

    def commands(self, loading: Loading) -> list[str]:
        """Return what takes the engine from the last loading to this one."""
        wanted = dict(loading.powers_kva) if isinstance(loading, LoadSnapshot) else {}
        commands = [f"set loadmult={1.0 if isinstance(loading, LoadSnapshot) else loading}"]
        restored = {key: self._given_kva[key] for key in self._changed.difference(wanted)}
        for key, kva in (restored | wanted).items():
            drawn_kva = -kva if key[0] == "g" else kva
            if self._given_kva[key] or key in self._added:
                commands.append(f"edit load.{key} kw={drawn_kva.real} kvar={drawn_kva.imag}")
            elif kva:
                self._added.add(key)
                commands.append(load_command(self._model, key, int(key[1:]), drawn_kva, "model=1"))
        self._changed = set(wanted)
        return commands

    def by_bus_kva(self, loading: Loading) -> tuple[np.ndarray, np.ndarray]:
        """Return the load and the generation at each bus."""
        loads_kva, generation_kva = self._given_by_bus_kva.copy()
        if not isinstance(loading, LoadSnapshot):
            return loads_kva * loading, generation_kva
        for key, kva in loading.powers_kva:
            (loads_kva if key[0] == "d" else generation_kva)[int(key[1:])] = kva
        return loads_kva, generation_kva

    @cached_property
    def _given_by_bus_kva(self) -> np.ndarray:
        return np.array([power[:4] for power in self._model.powers], float).view(complex).T

    @cached_property
    def _given_kva(self) -> dict[str, complex]:
        return {each.key: each.kva for each in self.injections}
