"""Takes from a second configuration only the parts in which it beats the first.

In a large network a cooling does better in some districts and worse in others.
"""

from collections.abc import Collection

from dnrlang.grid.radial import loop_masks
from dnrlang.grid.topology import Configuration, Tree
from dnrlang.method.estimate.one_pass import Estimator
from dnrlang.method.session import Session


def recombine(
    session: Session, estimator: Estimator, first: Configuration, second: Configuration
) -> Configuration:
    """Return the best mixture found by swapping districts, starting from the better parent."""
    tree, differing = Tree(session.problem.graph, first), set(first) ^ set(second)
    # Loops that only share closed links can be swapped apart, but may gain only together.
    joined_by = session.problem.movable, differing
    districts = [d for links in joined_by for d in _districts(tree, first, differing, links)]
    best_kw, best = min((estimator.score_kw(parent), parent) for parent in (first, second))
    improving = True
    while improving:
        improving = False
        for district in districts:
            mixed = tuple(sorted(district.symmetric_difference(best)))
            session.estimates += 1
            if (mixed_kw := estimator.score_kw(mixed)) < best_kw - 1e-9:
                best, best_kw, improving = mixed, mixed_kw, True
    return best


def _districts(
    tree: Tree, first: Configuration, differing: set[int], joined_by: Collection[int]
) -> list[set[int]]:
    """Split the differing links into sets that can each be swapped alone, and stay radial."""
    masks: list[int] = []
    for loop in loop_masks(tree, differing.intersection(first), joined_by):
        touching = [mask for mask in masks if mask & loop]
        masks = [mask for mask in masks if not mask & loop]
        masks.append(loop | sum(touching))
    return [{link for link in differing if mask >> link & 1} for mask in masks]
