"""A finished job's measured shots, in whichever form IonQ offers them.

qiskit-ionq's `get_counts()` is no use here: it resamples, or rounds rare states away.
"""

from __future__ import annotations

import math
import re
from collections import Counter
from typing import TYPE_CHECKING, Any
from urllib.parse import quote, urlsplit

from dnrlang.backends.remote.jobs import ReplyError
from dnrlang.diagnostics import ServiceError
from dnrlang.quantum.circuit import Circuit

if TYPE_CHECKING:
    from dnrlang.backends.ionq.api import IonqApi

# Most faithful first. The short names carry a URL, and the long ones an artifact's id.
_FORMATS = (
    *("ionq.result.shots.json.v1", "shots", "ionq.result.histogram.json.v1", "histogram"),
    *("ionq.result.probabilities.json.v1", "probabilities"),
    *(f"ionq.result.{kind}.json.v2" for kind in ("shots", "histogram", "probabilities")),
)


def download_counts(
    api: IonqApi, job_path: str, results: Any, circuit: Circuit, shots: int
) -> dict[int, int]:
    problem = "it offers none in a known format"
    for name in (name for name in _FORMATS if isinstance(results, dict) and results.get(name)):
        try:
            # Never `sharpen`: voting would remove the rare candidates that the search is after.
            return _counts(name, api.get(_path(job_path, results[name])), circuit, shots)
        except ReplyError as error:
            if error.status not in (200, 404):  # passing trouble must not cost the better format
                raise
            problem = str(error)
        except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
            problem = f"`{name}`: {api.safe(error)}"
    raise ServiceError(
        f"the result of IonQ job {job_path.removeprefix('jobs/')} is malformed: {problem}"
    )


def _path(job_path: str, entry: dict[str, str]) -> str:
    if "url" not in entry:
        return f"{job_path}/artifacts/{quote(entry['id'], safe='')}"
    # Only the path is taken, so that the key goes to no other host.
    return re.sub(r"^/?(v[0-9.]+/)?", "", urlsplit(entry["url"]).path)


def _counts(name: str, payload: Any, circuit: Circuit, shots: int) -> dict[int, int]:
    if name.endswith("v2"):
        weights = _from_bit_strings(payload)
    else:
        if isinstance(payload, list) != ("shots" in name):
            raise ValueError("it has the wrong shape")
        by_key = Counter(payload) if "shots" in name else payload
        weights = {int(str(key)): weight for key, weight in by_key.items()}
    if not all(
        0 <= code < 1 << circuit.qubits and 0 <= w < math.inf for code, w in weights.items()
    ):
        raise ValueError("it holds impossible states or counts")
    total = sum(weights.values())
    expected = 1 if "probabilities" in name else shots
    # Debiasing splits the shots evenly over its variants, which may change their number a little.
    if abs(total - expected) > 0.1 * expected:
        raise ValueError(f"it adds up to {total}, not {expected}")
    exact = {
        code: weight * (shots / total if expected == 1 else 1) for code, weight in weights.items()
    }
    counts = {code: int(value + 1e-9) for code, value in exact.items()}
    missing = round(sum(exact.values())) - sum(counts.values())
    for code in sorted(exact, key=lambda code: counts[code] - exact[code])[:missing]:
        counts[code] += 1
    return {code: count for code, count in sorted(counts.items()) if count}


def _from_bit_strings(payload: dict[str, Any]) -> dict[int, float]:
    """Read a v2 result, in which qubit 0 comes first.

    A shot that `leakage_bits` marks is kept: like any other, it only proposes a configuration.
    """
    if "shots" in payload:
        rows = (shot["registers"]["output_all"] for shot in payload["shots"])
        strings: Any = Counter("".join(map(str, row)) for row in rows)
    else:
        strings = (payload.get("histogram") or payload["probabilities"])["registers"]["output_all"]
    return {int(bits[::-1], 2): weight for bits, weight in strings.items()}
