"""Every radial configuration, each by a power flow."""

from dnrlang.grid.radial import all_radial
from dnrlang.searches.context import Session, StopReason


def exhaustive(session: Session) -> StopReason:
    problem = session.problem
    session.labels.get(problem.start)
    for configuration in all_radial(problem.graph, problem.start, problem.movable):
        session.labels.get(configuration)
    return StopReason.PROVEN if session.labels.best else StopReason.INITIALIZATION_FAILED
