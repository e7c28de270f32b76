"""A search: a genetic algorithm on the actions, in which every child is a radial network."""

from typing import Annotated

import numpy as np
from annotated_types import Ge, Le

import dnrlang


@dnrlang.plugin("search")
def genetic(
    decoder,
    generator: np.random.Generator,
    solve,
    *,
    population: Annotated[int, Ge(2)] = 12,
    mutation: Annotated[float, Ge(0), Le(1)] = 0.25,
) -> None:
    stages = len(decoder.sizes)

    def mutated(actions: np.ndarray) -> tuple[int, ...]:
        is_changed = generator.random(stages) < mutation
        return tuple(np.where(is_changed, generator.integers(decoder.sizes), actions))

    parents = [(0,) * stages]  # all passes: the start
    while True:  # `solve` ends the search once the budget is used up
        children = []
        for _ in range(population):
            mother, father = (parents[k] for k in generator.integers(len(parents), size=2))
            children.append(mutated(np.where(generator.random(stages) < 0.5, mother, father)))
        # A configuration is solved only once, however often it is asked for.
        distinct = {decoder(actions): actions for actions in parents + children}
        parents = [distinct[opened] for opened in sorted(distinct, key=solve)[:population]]
