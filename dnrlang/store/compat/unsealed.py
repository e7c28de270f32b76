"""Format 1 has no checksums, so its records are checked for their form and their order."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

from dnrlang.store.checksums import Json

_NUMBER, _FIGURE = (int, float), (int, float, type(None))
_FLOW = {"open": list} | dict.fromkeys(
    ("loss_kw", "min_voltage_pu", "max_voltage_pu", "max_loading_percent"), _FIGURE
)
_FIELDS: dict[str, dict[str, Any]] = {
    "header": {"format": int, "id": str, "fingerprint": str, "point": dict},
    "solve": _FLOW | {"solves": int, "search": str, "improved": bool},
    "check": _FLOW,
    "window": {"ties": list, "qubits": int, "solves": int},
    "pool": {"size": int},
    "job": {"circuit": int, "name": str, "price_usd": _NUMBER, "state": str, "job_id": str},
    "circuit": dict.fromkeys(("base", "ties", "widths", "angles_rad", "codes", "counts"), list)
    | dict.fromkeys(("window", "round", "reference"), int)
    | dict.fromkeys(("warm_angle_rad", "discarded_weight"), _NUMBER)
    | dict.fromkeys(("step", "fit_error", "residual"), _FIGURE),
    "result": {"status": str, "fingerprint": str, "loss_kw": _FIGURE, "open": list},
}
_ONE_FLOW = re.compile(rb'\{"type": ?"(solve|check)"(?!.*"type")')


def is_well_formed(record: Json, run_id: str) -> bool:
    fields = _FIELDS.get(record["type"])
    if not fields or not all(isinstance(record.get(k, ...), kind) for k, kind in fields.items()):
        return False
    if not all(math.isfinite(value) for value in record.values() if isinstance(value, float)):
        return False
    if record["type"] == "job":
        return (
            bool(re.fullmatch(rf"dnr-{run_id}-{record['circuit'] + 1}-[0-9]+", record["name"]))
            and record["state"] in ("intended", "refused", "accepted", "void")
            and record["price_usd"] >= 0
        )
    if record["type"] == "circuit":
        codes, counts = record["codes"], record["counts"]
        return len(codes) == len(counts) and all(type(n) is int and n >= 0 for n in codes + counts)
    return all(isinstance(switch, str) for switch in record.get("open", ()))


def was_a_flow(damaged_line: bytes) -> bool:
    """Whether it surely held one power flow, whose loss leaves the other records in order."""
    return bool(_ONE_FLOW.match(damaged_line))


def are_consecutive(solves: Sequence[Mapping[str, Any]]) -> bool:
    counts = [solve["solves"] for solve in solves]
    return all(count == counts[0] * number for number, count in enumerate(counts, 1))


def follows_from(result: Json, solves: Sequence[Mapping[str, Any]]) -> bool:
    """Whether a finished run's figures are those of its power flows."""
    answer = next((solve for solve in solves if solve["open"] == result["open"]), None)
    return (
        answer is not None
        and all(answer[name] == result.get(name) for name in ("loss_kw", "min_voltage_pu"))
        and result.get("default_loss_kw") in [None, *(solve["loss_kw"] for solve in solves)]
    )
