"""A generator as a spec writes it: a sum of Pauli words, such as "YZ+ZY"."""

import re
from itertools import combinations
from typing import NamedTuple

PAPER_GENERATORS = ("YZ+ZY",)


class PauliSum(NamedTuple):
    words: tuple[tuple[str, int], ...]  # each with its sign; the first letter is the first qubit's

    @classmethod
    def of(cls, text: str) -> "PauliSum":
        terms = re.findall(r"(-?)([IXYZ]+)", text)
        return cls(tuple((word, -1 if minus else 1) for minus, word in terms))

    @property
    def idle_words(self) -> list[str]:
        """A word with an even number of Y is real, and changes no chance of a real state."""
        return [word for word, _ in self.words if word.count("Y") % 2 == 0]

    def supports(self, qubits: int) -> list[tuple[int, ...]]:
        """Return the qubits of each of its angles."""
        if len(self.words[0][0]) == 1:
            return [(qubit,) for qubit in range(qubits)]
        pairs = list(combinations(range(qubits), 2))
        swapped = ({(word[::-1], way * sign) for word, sign in self.words} for way in (1, -1))
        return [*pairs] if set(self.words) in swapped else [*pairs, *((j, i) for i, j in pairs)]


def checked_generator(text: str) -> str:
    """Return it in capitals and without spaces, or raise `ValueError`."""
    plain = "".join(text.upper().replace("−", "-").split()).removeprefix("+")
    if not re.fullmatch(r"-?[IXYZ]+([-+][IXYZ]+)*", plain):
        raise ValueError('a generator is a sum of Pauli words, such as "Y" or "YZ+ZY"')
    words = [word for word, _ in PauliSum.of(plain).words]
    if {len(word) for word in words} not in ({1}, {2}) or not all(x.strip("I") for x in words):
        raise ValueError("the words of a generator must all act on one qubit, or all on two")
    if len(set(words)) < len(words):
        raise ValueError("this generator has a word twice")
    return plain
