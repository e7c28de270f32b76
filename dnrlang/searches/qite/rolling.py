"""The paper's search on a large network: Algorithm 3, one window for each stage of the plan."""

from dnrlang.grid.topology import Tree
from dnrlang.quantum.parts import QiteParts
from dnrlang.quantum.windows import advanced, select_window
from dnrlang.searches.context import Rolling, Session, StopReason
from dnrlang.searches.qite.register import acquire


def rolling_window(session: Session, *, parts: QiteParts) -> StopReason:
    problem, window, last = session.problem, parts.window, session.rolling
    assert window is not None
    if last is None or last.stage != session.stage - 1:
        queue = advanced(session.ties, problem.start, session.incumbent, ())
        last = Rolling(session.stage - 1, session.incumbent, queue, StopReason.WINDOWS_DONE)
    _, base, queue, reason = last
    if reason is StopReason.WINDOWS_DONE:
        register = select_window(Tree(problem.graph, base), queue, problem.movable, window)
        if register.ties:
            acquire(session, parts, base, register)
        if not register.ties:
            reason = StopReason.WINDOW_SELECTION_FAILED
        elif session.labels.get(base) is None:
            reason = StopReason.DEFAULT_EVALUATION_FAILED
        done = register.ties[: window.size - window.overlap]
        base, queue = session.incumbent, advanced(queue, base, session.incumbent, done)
    session.rolling = Rolling(session.stage, base, queue, reason)
    return reason
