"""Takes from a second configuration only the parts in which it beats the first.

In a large network a cooling does better in some districts and worse in others.
"""

from collections.abc import Mapping, Set

from dnrlang.estimate.estimators import Estimator
from dnrlang.estimate.nearby import paths_of
from dnrlang.network.radial import overlapping
from dnrlang.network.topology import Configuration
from dnrlang.problem.problem import Problem

# Up to this many nodes, a pass over all of them costs no more than a look at a few loops.
_FEW_NODES = 2000


def recombine(
    problem: Problem, estimator: Estimator, first: Configuration, second: Configuration
) -> tuple[Configuration, int]:
    """Swap districts, starting from the better parent. Return the best, and the estimates made."""
    graph, differing = problem.graph, set(first) ^ set(second)
    if not differing:
        return first, 0
    paths = paths_of(graph, estimator.model, first)
    loops = {tie: [tie, *paths.path(tie)] for tie in differing.intersection(first)}
    # Loops that only share closed links can be swapped apart, but may gain only together.
    joined_by = problem.movable, differing
    districts = [d for links in joined_by for d in _districts(loops, differing, links)]
    best_kw, parent = min((estimator.score_kw(parent), parent) for parent in (first, second))
    best = set(parent)
    position = None if graph.node_count <= _FEW_NODES else estimator.position(parent)

    def swap(district: set[int]) -> None:
        if position:
            position.move(district & best, district - best)
        best.symmetric_difference_update(district)

    improving, estimates = True, 0
    while improving:
        improving = False
        for district in districts:
            swap(district)
            estimates += 1
            mixed_kw = position.score_kw if position else estimator.score_kw(tuple(sorted(best)))
            if mixed_kw < best_kw - 1e-9:
                best_kw, improving = mixed_kw, True
            else:
                swap(district)
    return tuple(sorted(best)), estimates


def _districts(
    loops: Mapping[int, list[int]], differing: set[int], joined_by: Set[int]
) -> list[set[int]]:
    """Split the differing links into sets that can each be swapped alone, and stay radial."""
    joining = {tie: [link for link in loop if link in joined_by] for tie, loop in loops.items()}
    groups = overlapping(joining)
    return [{k for tie in ties for k in joining[tie] if k in differing} for ties in groups]
