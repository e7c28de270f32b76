"""The switching plan: step 0, then each pair with the loop that stands within it."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from dnrlang.diagnostics import listing
from dnrlang.grid.flow import finite
from dnrlang.grid.topology import Configuration, Graph, MovingTree, Paths, Tree
from dnrlang.problem.evaluator import Inspector
from dnrlang.problem.solutions import over_levels
from dnrlang.results.records import Preparation, Reason, SwitchingStep, worst_of_each_kind
from dnrlang.switching.loops import buses_beyond, net_shift_deg, regulators_on
from dnrlang.switching.order import Exchange
from dnrlang.switching.preparation import moves_between


def preparation(
    graph: Graph,
    first: Configuration,
    last: Configuration,
    reason: Reason,
    inspector: Inspector | None = None,
) -> tuple[list[Preparation], list[str]]:
    """Return the single operations from one state to another, and warnings of them.

    The loops and interruptions on the way are solved only with an `inspector`.
    """
    here = first
    operations: list[Preparation] = []
    warnings = []
    for link, opening, shift_deg in moves_between(graph, first, last):
        ids = graph.ids([link]) if opening else graph.closing_ids([link])
        operations += (
            Preparation(action="open" if opening else "close", switch=name, reason=reason)
            for name in ids
        )
        if shift_deg:
            load_kw = _interrupted_kw(inspector, here, link) if inspector else None
            load = "the load" if load_kw is None else f"the {load_kw:,.1f} kW"
            warnings.append(
                f"step 0 interrupts {load} beyond {listing(ids)}: the tie that takes it over "
                f"has a phase shift of {shift_deg:g} degrees across it"
            )
        if not opening and inspector and inspector.solver is not None:
            tree = Tree(graph, here)
            if min(tree.parent[end] for end in graph.links[link][1:]) >= 0:
                before = inspector.loadings_percent(here)
                name = f"the loop that {listing(ids)} closes in step 0"
                warnings += _judged_loop(inspector, here, [link, *tree.path(link)], before, name)[1]
        here = tuple(sorted({*here} ^ {link}))
        if inspector and here != last and (cause := _unsafe(inspector, here, (first, last))):
            action = "opening" if opening else "closing"
            warnings.append(f"in step 0, after {action} {listing(ids)}, {cause}")
    return operations, warnings


def _unsafe(inspector: Inspector, here: Configuration, ends: Sequence[Configuration]) -> str:
    """Say what is wrong with a radial state on the way, beyond what is wrong with the ends."""
    problem = inspector.problem
    if inspector.solver is None or Tree(problem.graph, here).loop_closers:
        return ""
    flow, *others = (
        over_levels(problem, [detail.flow for detail in inspector.details(state)])
        for state in (here, *ends)
    )
    if not flow.converged:
        return "the power flow has no solution: the voltage may collapse before the next operation"
    if problem.bounds.violation_pu(flow) > max(map(problem.bounds.violation_pu, others)):
        return "; ".join(f"the {breach}" for breach in inspector.breaches(here, flow)[:1])
    return ""


def _interrupted_kw(inspector: Inspector, here: Configuration, opening: int) -> float | None:
    if (loads_kw := inspector.loads_kw(here)) is None:
        return None
    beyond = buses_beyond(Tree(inspector.problem.graph, here), opening)
    return float(loads_kw[:, beyond].sum(axis=1).max())


def _judged_loop(
    inspector: Inspector, here: Configuration, loop: list[int], before: np.ndarray | None, name: str
) -> tuple[float | None, list[str]]:
    """Close the loop's first link. Return the highest loading, if it is solved, and warnings."""
    graph, meshed = inspector.problem.graph, tuple(link for link in here if link != loop[0])
    loadings = inspector.loadings_percent(meshed)
    if (failure := inspector.failure(meshed)) or loadings is None:
        cause = failure or "its power flow does not converge"
        return None, [f"{name} may not be safe to close: {cause}"]
    if before is not None:
        # An overload elsewhere, which was there before, is not the loop's doing.
        excused = before > 100
        excused[[b for link in loop for b in graph.links[link].branches]] = False
        loadings = np.where(excused, 0, loadings)
    worst = int(loadings.argmax())
    overload = (
        f"while {name} stands, branch {graph.network.branches[worst].id} carries "
        f"{loadings[worst]:.0f}% of its rating"
    )
    return float(loadings[worst]), [overload] if loadings[worst] > 100 else []


class StepStudy:
    """`steps` are the pairs as reported, and `warnings` what an operator must know of them."""

    def __init__(
        self, inspector: Inspector, start: Configuration, exchanges: Sequence[Exchange]
    ) -> None:
        self._inspector = inspector
        self._graph = inspector.problem.graph
        self._has_ratings = any(branch.rating_kva for branch in self._graph.network.branches)
        self._loadings_at_start = inspector.loadings_percent(start) if exchanges else None
        self._bypassing: dict[str, list[int]] = {}
        self.warnings: list[str] = []
        self._tree = MovingTree(Tree(self._graph, start))
        inspector.foresee(start, [exchange[:2] for exchange in exchanges])
        befores = [start, *(exchange.after.configuration for exchange in exchanges)]
        self.steps = list(map(self._step, range(1, len(befores)), befores, exchanges))
        self.warnings += (
            f"the loop of step {listing(steps)} bypasses regulator {names}: "
            "set it to neutral and block it while the loop stands"
            for names, steps in self._bypassing.items()
        )

    def _step(self, number: int, here: Configuration, exchange: Exchange) -> SwitchingStep:
        graph, (closing, opening, before, after) = self._graph, exchange
        tree = self._tree
        if shift_deg := net_shift_deg(tree, closing):
            within = dict(self._interruption(number, here, opening, shift_deg))
        else:
            within = dict(self._loop(number, tree, here, closing))
        tree.exchange(closing, opening)
        return SwitchingStep.model_validate(
            {
                "close": "+".join(graph.closing_ids([closing])),
                "open": "+".join(graph.ids([opening])),
                "loss_kw": after.flow.loss_kw,
                "min_voltage_pu": finite(after.flow.min_voltage_pu),
                "within_limits": after.violation_pu == 0,
                "gain_kw": before and before.flow.loss_kw - after.flow.loss_kw,
                "breaches": worst_of_each_kind(self._inspector.breaches(*after[:2])),
            }
            | within
        )

    def _interruption(
        self, number: int, here: Configuration, opening: int, shift_deg: float
    ) -> Iterator[tuple[str, object]]:
        load_kw = _interrupted_kw(self._inspector, here, opening)
        load = "load" if load_kw is None else f"{load_kw:,.1f} kW"
        self.warnings.append(
            f"step {number} must open first, which interrupts {load}: "
            f"there is a phase shift of {shift_deg:g} degrees across its tie"
        )
        yield from {"order": "open_first", "interrupts_kw": load_kw}.items()

    def _loop(
        self, number: int, tree: Paths, here: Configuration, closing: int
    ) -> Iterator[tuple[str, object]]:
        graph, inspector, loop = self._graph, self._inspector, [closing, *tree.path(closing)]
        if regulators := regulators_on(graph, loop):
            self._bypassing.setdefault(listing(r.id for r in regulators), []).append(number)
        if inspector.solver is None:
            return
        name = f"the loop of step {number}"
        percent, warnings = _judged_loop(inspector, here, loop, self._loadings_at_start, name)
        self.warnings += warnings
        if percent is None:
            yield "loop_within_rating", False
            return
        yield "loop_current_a", self._current_a(tuple(k for k in here if k != closing), closing)
        yield "loop_within_rating", percent <= 100 if self._has_ratings else None

    def _current_a(self, meshed: Configuration, closing: int) -> float | None:
        network, members = self._graph.network, list(self._graph.links[closing].branches)
        kv = network.buses[network.branches[members[0]].from_bus].kv
        arrays = (detail.flow.currents_kva for detail in self._inspector.details(meshed))
        most_kva = max(np.abs(a[members].sum(axis=0)).max() for a in arrays if a is not None)
        return float(most_kva * network.phase_count / (math.sqrt(3) * kv)) if kv else None
