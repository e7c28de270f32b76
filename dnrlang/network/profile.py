"""Loads and generation over time, in a form that is stored and hashed with their network."""

from __future__ import annotations

import zlib
from base64 import b64decode, b64encode
from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

from dnrlang.network.model import Record

if TYPE_CHECKING:
    import numpy as np


class LoadSnapshot(NamedTuple):
    """Loads and generation that no single factor describes."""

    keys: tuple[str, ...] = ()  # of the injections that are not as given
    packed_kva: bytes = b""  # their powers; as bytes, they are small and can be hashed
    shapes: str = ""  # or else the model's own "daily" or "yearly" ones, at this hour
    hour: float = 0.0

    @property
    def powers_kva(self) -> np.ndarray:
        import numpy as np

        return np.frombuffer(self.packed_kva, complex)


# A factor on all loads, or a moment.
Loading = float | LoadSnapshot


class ProfileAssignment(NamedTuple):
    """An injection whose kW and kvar are each a multiple of one series."""

    key: str
    kw_series: int
    kw: float
    kvar_series: int
    kvar: float


class Profile(Record):
    """Each step is a row of `table`: its length in hours, and then the series."""

    packed: str
    width: int
    # With neither of these, the first series is a factor on all loads.
    followers: tuple[ProfileAssignment, ...] = ()
    shapes: str = ""  # the first series is then the hour
    mean_load_kw: tuple[float, ...]  # by bus
    # The steps that the search sees, each with the share of the time that it stands for.
    chosen: tuple[tuple[int, float], ...]

    @staticmethod
    def pack(table: np.ndarray) -> str:
        return b64encode(zlib.compress(table.astype("<f8", order="C", copy=False).data, 1)).decode()

    @cached_property
    def _table(self) -> np.ndarray:
        import numpy as np

        return np.frombuffer(zlib.decompress(b64decode(self.packed)), "<f8").reshape(-1, self.width)

    @property
    def lengths_h(self) -> np.ndarray:
        return self._table[:, 0]

    @property
    def is_one_factor(self) -> bool:
        return not self.followers and not self.shapes

    def hashed_text(self) -> Iterator[bytes]:
        """Yield what decides a result, row by row. Its form must never change.

        The packed text will not do, as it may differ between versions of zlib.
        """
        yield b"('"
        yield from (row.data.hex().encode() for row in self._table)
        followers = list(map(tuple, self.followers))
        yield f"', {self.width}, {followers!a}, {self.shapes!a})".encode()

    def loading(self, step: int) -> Loading:
        series = self._table[step, 1:]
        if self.shapes:
            return LoadSnapshot(shapes=self.shapes, hour=float(series[0]))
        if not self.followers:
            return float(series[0])
        keys, places, sizes = self._assignments
        return LoadSnapshot(keys, (sizes * series[places] + 0.0).tobytes())  # never -0.0

    @cached_property
    def _assignments(self) -> tuple[tuple[str, ...], np.ndarray, np.ndarray]:
        """The followers' keys; and their series and sizes, with a column each for kW and kvar."""
        import numpy as np

        keys, kw_series, kw, kvar_series, kvar = zip(*self.followers)
        return keys, np.column_stack([kw_series, kvar_series]), np.column_stack([kw, kvar])
