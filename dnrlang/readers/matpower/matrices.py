"""MATLAB's binary `.mat` files, and plain matrices as tables."""

import io
import struct
import warnings
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from dnrlang.diagnostics import Code, InputError, Source, Span, fault, listing
from dnrlang.diagnostics.files import display_name, read_bytes
from dnrlang.readers.matpower.matlab import MAX_NESTING, CaseScript, Variable
from dnrlang.tabular.figures import Stored
from dnrlang.tabular.sheets import Sheet, grid_sheet

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_CONTAINERS = (1, 2, 3)  # the classes of cells, structs and objects
_SHOWN = ("bus", "gen", "branch")
_MAX_TABLE_CELLS = 1_000_000


def load_mat(path: Path, named_at: Span, max_bytes: int) -> CaseScript:
    """The case is a struct of any name, or its fields are the file's variables."""
    name = display_name(path)
    data = read_bytes(path, max_bytes=max_bytes, named_at=named_at)
    help = "in MATLAB or Octave, write it with `save('case.mat', 'mpc', '-v7')`"
    if data.startswith((b"MATLAB 7.3", b"# Created by Octave", b"\x89HDF")):
        raise fault(Code.UNSUPPORTED, named_at, f"{name} is HDF5 or text, which is not read", help)
    from scipy.io import loadmat

    try:
        if data[126:_HEADER_BYTES] in (b"IM", b"MI"):
            order = "<" if data[126:_HEADER_BYTES] == b"IM" else ">"
            if _unpacked_bytes(memoryview(data)[_HEADER_BYTES:], order, max_bytes) > max_bytes:
                message = f"{name} unpacks to more than {max_bytes:,} bytes, which is the limit"
                raise fault(Code.FILE_TOO_LARGE, named_at, message)
        with warnings.catch_warnings(action="ignore"):
            values = {k: v for k, v in loadmat(io.BytesIO(data)).items() if not k.startswith("__")}
    except InputError:
        raise
    except Exception:  # scipy raises whatever the damage leads to
        raise fault(
            Code.MALFORMED_NETWORK, named_at, f"{name} is no sound .mat file", help
        ) from None
    cases = {key: value for key, value in values.items() if "branch" in _field_names(value)}
    if "mpc" in cases:
        cases = {"mpc": cases["mpc"]}
    if len(cases) > 1 or any(case.size != 1 for case in cases.values()):
        message = f"{name} holds several cases: {listing(cases)}"
        raise fault(Code.MALFORMED_NETWORK, named_at, message, help)
    for case in cases.values():
        values = {field: case[field].item() for field in _field_names(case)}
    variables = {key: _variable(name, key, value) for key, value in values.items()}
    return CaseScript(variables, variables, [])


def matrix_sheets(file: str, variables: Mapping[str, Variable]) -> list[Sheet]:
    return [
        _sheet(file, name, value)
        for name, (value, _, _) in variables.items()
        if isinstance(value, np.ndarray) and min(value.shape) > 1 and value.size <= _MAX_TABLE_CELLS
    ]


def _sheet(file: str, name: str, matrix: np.ndarray) -> Sheet:
    return grid_sheet(file, "matrix", name, [list(map(Stored.of, row)) for row in matrix.tolist()])


def _field_names(value: Any) -> tuple[str, ...]:
    return (value.dtype.names or ()) if isinstance(value, np.ndarray) else ()


def _variable(file: str, name: str, value: Any) -> Variable:
    if not isinstance(value, np.ndarray) or value.dtype.kind not in "biuf" or value.ndim != 2:
        return Variable(None if np.size(value) else np.empty((0, 0)), Source(file).top)
    matrix = value.astype(float)
    if name not in _SHOWN:
        return Variable(matrix, Source(file).top)
    source = _sheet(file, name, matrix).source
    return Variable(matrix, source.top, source.line_starts[: len(matrix)])


def _unpacked_bytes(data: memoryview, order: str, most: int, depth: int = 0) -> int:
    """Return the memory that these elements ask for; the count stops once it is past `most`."""
    total = offset = 0
    if depth > MAX_NESTING:
        raise ValueError
    while offset + 8 <= len(data) and total <= most:
        kind, size = struct.unpack_from(f"{order}II", data, offset)
        size = 0 if kind >> 16 else size  # a small element lies within its tag
        body = data[offset + 8 : offset + 8 + size]
        offset += 8 + size + (0 if kind == _COMPRESSED else -size % 8)
        if kind == _COMPRESSED:
            inner = zlib.decompressobj().decompress(body, most - total + 1)
            total += max(
                len(inner), _unpacked_bytes(memoryview(inner), order, most - total, depth + 1)
            )
        elif (
            kind == _MATRIX
            and size
            and struct.unpack_from(f"{order}I", body, 8)[0] & 255 in _CONTAINERS
        ):
            count = struct.unpack_from(f"{order}I", body, 20)[0] // 4
            cells = np.prod(struct.unpack_from(f"{order}{count}I", body, 24), dtype=float)
            total += int(8 * cells) + _unpacked_bytes(body, order, most - total, depth + 1)
        else:
            total += 8 + size
    return total
