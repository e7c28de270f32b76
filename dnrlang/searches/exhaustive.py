"""Every radial configuration, each by a power flow."""

from dnrlang.grid.radial import all_radial
from dnrlang.searches.context import SearchContext, StopReason


def exhaustive(context: SearchContext) -> StopReason:
    problem = context.problem
    context.solutions.get(problem.start)
    for configuration in all_radial(problem.graph, problem.start, problem.movable):
        context.solutions.get(configuration)
    return StopReason.PROVEN if context.solutions.best else StopReason.INITIALIZATION_FAILED
