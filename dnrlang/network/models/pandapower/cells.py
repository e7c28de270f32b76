"""The cells of a saved table as plain data: no Python object, and one spelling of each boolean."""

import json
from typing import Any

_BOOLEANS = {
    **dict.fromkeys(("true", "t", "yes", "y", "on", "closed", "1", "1.0", "wahr"), True),
    **dict.fromkeys(("false", "f", "no", "n", "off", "open", "0", "0.0", "falsch"), False),
}
_CURVES = ("Characteristic", "SplineCharacteristic", "LogSplineCharacteristic")
_CURVE_OPTIONS = ("kind", "bounds_error", "fill_value", "extrapolate", "assume_sorted")


class PythonObjectError(Exception):
    """The value can be rebuilt only by importing what the file names."""


def plain(value: Any) -> Any:
    """Unwrap the numbers, arrays and tuples that pandapower saves along with their class."""
    if isinstance(value, list):
        return [plain(inner) for inner in value]
    if not isinstance(value, dict):
        return value
    if "_module" not in value:
        return {key: plain(inner) for key, inner in value.items()}
    origin, inner = (value["_module"], value.get("_class")), value.get("_object")
    if origin in (("numpy", "bool"), ("numpy", "bool_")):
        return boolean(inner)
    if origin[0] == "numpy" or origin == ("builtins", "tuple"):
        return plain(inner)
    raise PythonObjectError


def boolean(cell: Any) -> bool | None:
    """Return None for a cell that is empty, or says neither yes nor no."""
    if isinstance(cell, str):
        return _BOOLEANS.get(cell.strip().lower())
    return bool(cell) if cell in (0, 1, -1) else None


def curve(cell: Any) -> Any:
    """Reduce one of pandapower's own characteristics to its points; leave other cells alone."""
    if not isinstance(cell, dict) or cell.get("_class") not in _CURVES:
        return cell
    try:
        saved = cell["_object"]
        saved = json.loads(saved) if isinstance(saved, str) else saved
        prefix = "_" if cell["_class"] == "LogSplineCharacteristic" else ""
        options = plain(saved.get("kwargs", {}))
        return {
            "curve": cell["_class"],
            "x": plain(saved[f"{prefix}x_vals"]),
            "y": plain(saved[f"{prefix}y_vals"]),
            "interpolator": saved.get("interpolator_kind", "Pchip" if prefix else "interp1d"),
            "options": {name: options[name] for name in _CURVE_OPTIONS if name in options},
        }
    except (AttributeError, LookupError, TypeError, ValueError):
        raise PythonObjectError from None
