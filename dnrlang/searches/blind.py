"""Branch exchange by power flows alone, for what no estimate can judge."""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice

from dnrlang.network.topology import Configuration
from dnrlang.problem.solution import Solution
from dnrlang.searches.context import SearchContext


def any_improves(
    context: SearchContext, candidates: Iterable[Configuration], most: int | None
) -> bool:
    """Solve the untried ones until one is a new best."""
    solutions = context.solutions
    for candidate in islice((each for each in candidates if each not in solutions), most):
        if context.out_of_labels:
            break
        if solutions.improves(candidate):
            return True
    return False


def neighbourhoods(
    context: SearchContext, has_a_turn: Callable[[Solution], bool] = lambda _: True
) -> Iterator[list[Configuration]]:
    """Yield the exchanges of the best solution, then those of the next best, and so on."""
    problem, visited = context.problem, set[Configuration]()
    while keys := [
        each.rank_key
        for each in context.solutions
        if each.configuration not in visited and has_a_turn(each)
    ]:
        visited.add(here := min(keys)[1])
        yield list(filter(problem.allows, problem.neighbours(here)))


def search_blindly(context: SearchContext, reach: int) -> None:
    """Go on until the neighbourhoods of the best `reach` solutions hold nothing better."""
    generator = context.generator()

    def shuffled(near: list[Configuration]) -> list[Configuration]:
        return [near[k] for k in generator.permutation(len(near))]

    while any_improves(
        context, chain.from_iterable(map(shuffled, islice(neighbourhoods(context), reach))), None
    ):
        pass
