"""Counts that come from outside: a file, a user's own sampler, or a plug-in."""

import math
import re
from collections import Counter
from collections.abc import Mapping
from numbers import Real

from dnrlang.diagnostics import DnrError, listing
from dnrlang.diagnostics.messages import printable
from dnrlang.quantum.round import Round, round_name

# In standard deviations of a fair coin.
_SURELY_MIRRORED = 3


def checked_counts(counts: object, qubits: int, origin: str) -> dict[int, int]:
    """Return them by code. A key is a code, or a bit string or hexadecimal as Qiskit writes it."""

    def fault(cause: str) -> DnrError:
        wanted = f"whole counts by code, or by bit string of {qubits} bits"
        return DnrError(printable(f"{origin} must give {wanted}, but {cause}"))

    def is_whole(number: object) -> bool:
        return isinstance(number, Real) and not isinstance(number, bool) and number % 1 == 0

    if not isinstance(counts, Mapping):
        raise fault(f"gives a {type(counts).__name__}")
    found: Counter[int] = Counter()
    for key, count in counts.items():
        code, shown = key, f"`{str(key)[:80]}`"
        if isinstance(key, str) and re.fullmatch("0x[0-9a-fA-F]{1,16}", key):
            code = int(key, 16)
        elif isinstance(key, str) and re.fullmatch("[01 ]+", key):
            if (width := len(bits := key.replace(" ", ""))) != qubits:
                hint = ": the circuit measures by itself, so add no `measure_all()`" * (" " in key)
                raise fault(f"{shown} has the wrong width, {width} bits{hint}")
            code = int(bits, 2)
        if not (is_whole(code) and 0 <= code < 1 << qubits):
            raise fault(f"{shown} is no code of that width")
        if isinstance(count, str) and re.fullmatch("[0-9]{1,15}", count):
            count = int(count)
        if not (is_whole(count) and 0 <= count < 2**53):
            raise fault(f"the count of {shown} is {str(count)[:40]}")
        found[int(code)] += int(count)
    if not found.total():
        raise fault("gives no shot")
    return dict(+found)


class CountDoubts:
    """Collects over a trial what is odd about counts that are well formed."""

    def __init__(self) -> None:
        self._totals: list[str] = []
        self._mirrored: list[str] = []
        self._lead = self._bits = 0

    def add(self, counts: Mapping[int, int], round: Round) -> None:
        name, reference = round_name(round.window, round.number), round.circuit.reference
        if (total := sum(counts.values())) != round.shots:
            self._totals.append(f"{name} has {total:,} for {round.shots:,}")
        # Shots lie near the reference. Where its mirror image differs, they take one side.
        telling = reference ^ int(f"{reference:0{round.circuit.qubits}b}"[::-1], 2)
        bits = total * telling.bit_count()
        lead = (
            2 * sum(n * ((x ^ reference) & telling).bit_count() for x, n in counts.items()) - bits
        )
        self._lead, self._bits = self._lead + lead, self._bits + bits
        sums = (lead, bits), (self._lead, self._bits)
        if lead > 0 and any(excess > _SURELY_MIRRORED * math.sqrt(n) for excess, n in sums):
            self._mirrored.append(name)

    @property
    def warnings(self) -> list[str]:
        totals = f"the counts add up to another total than the shots: {listing(self._totals, 3)}"
        mirrored = (
            f"the bit order of the counts looks reversed in {listing(self._mirrored, 3)}: as in "
            "Qiskit, qubit 0 is to be the last character"
        )
        return [totals] * bool(self._totals) + [mirrored] * bool(self._mirrored)
