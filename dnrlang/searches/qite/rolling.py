"""The paper's search on a large network: Algorithm 3, one window for each stage of the plan."""

from typing import NamedTuple

from dnrlang.network.topology import Configuration, Tree
from dnrlang.quantum.parts import QiteParts
from dnrlang.quantum.windows import advanced, select_window
from dnrlang.searches.context import Outcome, SearchContext, StopReason
from dnrlang.searches.qite.register import acquire


class _Queue(NamedTuple):
    """Where one window leaves the next."""

    base: Configuration
    ties: tuple[int, ...]


def next_window(context: SearchContext, parts: QiteParts) -> Outcome:
    problem, window = context.problem, parts.window
    assert window is not None
    reason, last = StopReason.WINDOWS_DONE, context.outcomes[-1] if context.outcomes else None
    if last and isinstance(last.carried, _Queue):
        reason, (base, queue) = last.reason, last.carried
    else:
        base, queue = (
            context.incumbent,
            advanced(context.ties, problem.start, context.incumbent, ()),
        )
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
    return Outcome(reason, carried=_Queue(base, queue))
