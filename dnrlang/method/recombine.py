"""Takes from a second configuration only the parts in which it beats the incumbent.

In a large network a cooling does better in some districts and worse in others.
"""

from dnrlang.grid.radial import loop_masks
from dnrlang.grid.topology import Configuration, Tree
from dnrlang.method.estimate import Estimator
from dnrlang.method.session import Session


def recombine(session: Session, estimator: Estimator, other: Configuration) -> Configuration:
    best, best_kw = estimator.anchor.configuration, estimator.anchor_kw
    closing = sorted(set(best) - set(other))
    districts: list[int] = []
    for loop in loop_masks(Tree(session.problem.graph, best), closing, session.problem.movable):
        touching = [district for district in districts if district & loop]
        districts = [district for district in districts if not district & loop]
        districts.append(loop | sum(touching))
    for district in districts:
        inside = [link for link in other if district >> link & 1]
        mixed = tuple(sorted(inside + [link for link in best if not district >> link & 1]))
        session.estimates += 1
        if (mixed_kw := estimator.score_kw(mixed)) < best_kw:
            best, best_kw = mixed, mixed_kw
    return best
