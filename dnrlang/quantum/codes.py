"""The decoder as users see it: from actions or bit strings to the names of open switches."""

import math
import re
from collections.abc import Sequence

import numpy as np

from dnrlang.diagnostics import DnrError
from dnrlang.network.topology import Configuration, Tree
from dnrlang.problem.problem import Problem
from dnrlang.quantum.decoder import Encoding
from dnrlang.quantum.register import Register


class Decoder:
    """`decoder(actions)` gives the open switches. Stage s has the actions 0 to `sizes[s]` - 1."""

    def __init__(self, problem: Problem, base: Configuration, register: Register) -> None:
        self.sizes = tuple(1 << width for width in register.widths)
        self._graph = problem.graph
        self._encoding = Encoding(Tree(problem.graph, base), base, register, problem.movable)

    def __call__(self, actions: Sequence[int]) -> tuple[str, ...]:
        graph, configuration = self._graph, self._encoding.region.configuration(self._row(actions))
        opened = graph.out.union(graph.ids(configuration))
        return tuple(sorted(opened, key=graph.arrays.branch_index.__getitem__))

    def aliases(self, actions: Sequence[int]) -> int:
        """Count the tuples of actions that lead to the same configuration, this one included."""
        boxes = self._encoding.aliases(self._row(actions)[None, :]).boxes
        return sum(map(math.prod, boxes[:, :, 2].tolist()))

    def actions_of(self, bits: str) -> list[int]:
        """`bits` are as Qiskit writes them, with qubit 0 last."""
        widths, offsets = self._encoding.widths.tolist(), self._encoding.offsets.tolist()
        if not re.fullmatch(f"[01]{{{sum(widths)}}}", bits := bits.replace(" ", "")):
            raise DnrError(
                f"the register has {sum(widths)} qubits, so give as many bits, each 0 or 1"
            )
        return [int(bits, 2) >> offset & (1 << width) - 1 for width, offset in zip(widths, offsets)]

    def _row(self, actions: Sequence[int]) -> np.ndarray:
        is_valid = (x in range(size) for x, size in zip(actions, self.sizes))
        if len(actions) != len(self.sizes) or not all(is_valid):
            most = ", ".join(str(size - 1) for size in self.sizes)
            raise DnrError(f"give {len(self.sizes)} actions, each from 0 and at most {most}")
        row: np.ndarray = self._encoding.decode(np.array([actions]))[0]
        return row
