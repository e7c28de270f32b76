"""The paper's search on a large network: Algorithm 3, one window for each stage of the plan."""

from dnrlang.grid.topology import Tree
from dnrlang.quantum.parts import QiteParts
from dnrlang.quantum.windows import advanced, select_window
from dnrlang.searches.context import Rolling, SearchContext, StopReason
from dnrlang.searches.qite.register import acquire


def rolling_window(context: SearchContext, *, parts: QiteParts) -> StopReason:
    problem, window, last = context.problem, parts.window, context.rolling
    assert window is not None
    if last is None or last.stage != context.stage - 1:
        queue = advanced(context.ties, problem.start, context.incumbent, ())
        last = Rolling(context.stage - 1, context.incumbent, queue, StopReason.WINDOWS_DONE)
    _, base, queue, reason = last
    if reason is StopReason.WINDOWS_DONE:
        register = select_window(Tree(problem.graph, base), queue, problem.movable, window)
        if register.ties:
            acquire(context, parts, base, register)
        if not register.ties:
            reason = StopReason.WINDOW_SELECTION_FAILED
        elif context.solutions.get(base) is None:
            reason = StopReason.DEFAULT_EVALUATION_FAILED
        done = register.ties[: window.size - window.overlap]
        base, queue = context.incumbent, advanced(queue, base, context.incumbent, done)
    context.rolling = Rolling(context.stage, base, queue, reason)
    return reason
