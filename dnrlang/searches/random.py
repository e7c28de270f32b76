"""Random draws: the search that uses nothing that it learns."""

import math

from dnrlang.grid.radial import loop_masks
from dnrlang.grid.topology import Tree, exchanged
from dnrlang.searches.context import Session, StopReason

# Draws in a row without a new usable label, after which none is taken to be left.
_MAX_IDLE_DRAWS = 2000


def random_search(session: Session) -> StopReason:
    """Draw near-uniformly: moving a tie to any link of its loop keeps the uniform distribution."""
    problem, labels, generator = session.problem, session.labels, session.generator()
    here = problem.start
    labels.get(here)
    ties = problem.ties(here)
    loops = loop_masks(Tree(problem.graph, here), ties, problem.movable)
    limit, idle = problem.bounds.operations, 0
    while not session.out_of_labels:
        for move, chance in enumerate(generator.random(3 * len(ties))):
            slot = move % len(ties)
            choices = own = loops[slot]
            for _ in range(int(chance * own.bit_count())):
                choices &= choices - 1
            link = (choices & -choices).bit_length() - 1
            there = exchanged(here, ties[slot], link) if link != ties[slot] else here
            if limit == math.inf or problem.operations(there) <= limit:
                loops = [loop ^ own if loop >> link & 1 else loop for loop in loops]
                here, ties[slot], loops[slot] = there, link, own
        usable = labels.usable
        labels.get(here)
        idle = 0 if labels.usable > usable else idle + 1
        if idle >= _MAX_IDLE_DRAWS:
            return StopReason.POOL_EXHAUSTED if labels.best else StopReason.INITIALIZATION_FAILED
    return StopReason.LABEL_CAP
