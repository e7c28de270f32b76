"""The powers of a loaded network's loads and generators, and how they are changed."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dnrlang.network.models.pandapower.tables import nominal_mw
from dnrlang.network.profile import Loading, LoadSnapshot
from dnrlang.powerflow.flow import Injection

_LOADS = ("load", "asymmetric_load", "motor")
_GENERATORS = ("sgen", "gen")
# These have columns for both powers. The others follow the active power by their `scaling`.
_WITH_POWERS = ("load", "sgen", "storage")
_TABLES = (*_LOADS, *_GENERATORS, "storage")


class ElementPowers:
    def __init__(self, net: Any) -> None:
        self._net = net
        columns = [(table, "scaling") for table in _TABLES]
        columns += ((table, column) for table in _WITH_POWERS for column in ("p_mw", "q_mvar"))
        self._own = {
            (t, column): net[t][column].to_numpy(float, copy=True) for t, column in columns
        }
        self._given_kva = {table: self._kva(table) for table in _TABLES}

    def injections(self, bus_index: Mapping[int, int]) -> list[Injection]:
        found = []
        for table, powers_kva in self._given_kva.items():
            for row, kva in zip(self._net[table].itertuples(), powers_kva.tolist()):
                if row.in_service and row.bus in bus_index:
                    key, name = f"{table}.{row.Index}", getattr(row, "name", None)
                    names = (key, name.lower()) if isinstance(name, str) and name else (key,)
                    kind = table in _GENERATORS, table == "storage"
                    found.append(Injection(key, names, bus_index[row.bus], kva, *kind))
        return found

    def set(self, loading: Loading) -> None:
        values = {column: own.copy() for column, own in self._own.items()}
        if isinstance(loading, LoadSnapshot):
            for key, kva in zip(loading.keys, loading.powers_kva.tolist()):
                table, _, row = key.partition(".")
                place = self._net[table].index.get_loc(int(row))
                if table in _WITH_POWERS:
                    changes = {"scaling": 1.0, "p_mw": kva.real / 1e3, "q_mvar": kva.imag / 1e3}
                    for column, value in changes.items():
                        values[table, column][place] = value
                else:
                    values[table, "scaling"][place] *= kva.real / (
                        self._given_kva[table][place].real or 1
                    )
        else:
            for table in _LOADS:
                values[table, "scaling"] *= loading
        for (table, column), array in values.items():
            if len(array):
                self._net[table][column] = array

    def _kva(self, table: str) -> np.ndarray:
        rows = self._net[table]
        mw = nominal_mw(table, rows) if table in _LOADS else rows.p_mw * rows.scaling
        mvar = rows.q_mvar * rows.scaling if table in _WITH_POWERS else 0 * mw
        powers_kva: np.ndarray = 1e3 * np.nan_to_num(mw.to_numpy(float) + 1j * mvar.to_numpy(float))
        return powers_kva
