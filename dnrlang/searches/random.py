"""Random draws: the search that uses nothing that it learns."""

import math

from dnrlang.network.radial import loop_masks
from dnrlang.network.topology import Tree, exchanged
from dnrlang.searches.context import Outcome, SearchContext, StopReason
from dnrlang.searches.search import PlanningContext, Search

# Draws in a row without a new usable label, after which none is taken to be left.
_MAX_IDLE_DRAWS = 2000


class Random(Search):
    name, spends_its_labels = "random", True

    @classmethod
    def planned(cls, planning: PlanningContext) -> list[Search]:
        return [cls.model_construct(labels=planning.source.settings.budget.label_cap)]

    def run(self, context: SearchContext) -> Outcome:
        """Moving a tie to any link of its loop keeps the draws near uniform."""
        problem, solutions, generator = context.problem, context.solutions, context.generator()
        here = problem.start
        solutions.get(here)
        ties = problem.ties(here)
        loops = loop_masks(Tree(problem.graph, here), ties, problem.movable)
        limit, idle = problem.limits.operations, 0
        while not context.out_of_labels:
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
            usable = solutions.usable
            solutions.get(here)
            idle = 0 if solutions.usable > usable else idle + 1
            if idle >= _MAX_IDLE_DRAWS:
                found = StopReason.POOL_EXHAUSTED if solutions.best else None
                return Outcome(found or StopReason.INITIALIZATION_FAILED)
        return Outcome(StopReason.LABEL_CAP)
