"""The switching plan: step 0, then each pair with the loop that stands within it."""

import math
from collections.abc import Sequence

import numpy as np

from dnrlang.diagnostics import listing
from dnrlang.network.topology import Configuration, Graph, MovingTree, Tree
from dnrlang.powerflow.flow import finite
from dnrlang.problem.evaluator import Evaluator
from dnrlang.problem.limits import worst_of_each_kind
from dnrlang.results.records import Preparation, Reason, SwitchingStep
from dnrlang.switching.loops import buses_beyond, net_shift_deg, regulators_on
from dnrlang.switching.order import Exchange
from dnrlang.switching.preparation import moves_between


def preparation(
    graph: Graph,
    first: Configuration,
    last: Configuration,
    reason: Reason,
    evaluator: Evaluator | None = None,
) -> tuple[list[Preparation], list[str]]:
    """Return the single operations from one state to another, and warnings of them.

    The loops and interruptions on the way are solved only with an `evaluator`.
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
            load_kw = _interrupted_kw(evaluator, here, link) if evaluator else None
            load = "the load" if load_kw is None else f"the {load_kw:,.1f} kW"
            warnings.append(
                f"step 0 interrupts {load} beyond {listing(ids)}: the tie that takes it over "
                f"has a phase shift of {shift_deg:g} degrees across it"
            )
        if not opening and evaluator and not evaluator.service.is_own_oracle:
            tree = Tree(graph, here)
            if min(tree.parent[end] for end in graph.links[link][1:]) >= 0:
                before = evaluator.loadings_percent(here)
                name = f"the loop that {listing(ids)} closes in step 0"
                warnings += _judged_loop(evaluator, here, [link, *tree.path(link)], before, name)[1]
        here = tuple(sorted({*here} ^ {link}))
        if evaluator and here != last and (cause := _unsafe(evaluator, here, (first, last))):
            action = "opening" if opening else "closing"
            warnings.append(f"in step 0, after {action} {listing(ids)}, {cause}")
    return operations, warnings


def _unsafe(evaluator: Evaluator, here: Configuration, ends: Sequence[Configuration]) -> str:
    """Say what is wrong with a radial state on the way, beyond what is wrong with the ends."""
    problem = evaluator.problem
    if evaluator.service.is_own_oracle or Tree(problem.graph, here).loop_closers:
        return ""
    flow, *others = map(evaluator.flow, (here, *ends))
    if not flow.converged:
        return "the power flow has no solution: the voltage may collapse before the next operation"
    if problem.limits.violation_pu(flow) > max(map(problem.limits.violation_pu, others)):
        return "; ".join(f"the {breach}" for breach in evaluator.breaches(here, flow)[:1])
    return ""


def _interrupted_kw(evaluator: Evaluator, here: Configuration, opening: int) -> float | None:
    if (loads_kw := evaluator.loads_kw(here)) is None:
        return None
    beyond = buses_beyond(Tree(evaluator.problem.graph, here), opening)
    return float(loads_kw[:, beyond].sum(axis=1).max())


def _judged_loop(
    evaluator: Evaluator, here: Configuration, loop: list[int], before: np.ndarray | None, name: str
) -> tuple[float | None, list[str]]:
    """Close the loop's first link. Return the highest loading, if it is solved, and warnings."""
    graph, meshed = evaluator.problem.graph, tuple(link for link in here if link != loop[0])
    loadings = evaluator.loadings_percent(meshed)
    if (failure := evaluator.failure(meshed)) or loadings is None:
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
        self, evaluator: Evaluator, start: Configuration, exchanges: Sequence[Exchange]
    ) -> None:
        self._evaluator = evaluator
        self._graph = evaluator.problem.graph
        self._has_ratings = any(branch.rating_kva for branch in self._graph.network.branches)
        self._loadings_at_start = evaluator.loadings_percent(start) if exchanges else None
        self._bypassing: dict[str, list[int]] = {}
        self.warnings: list[str] = []
        self._tree = MovingTree(Tree(self._graph, start))
        evaluator.prefetch(start, [exchange[:2] for exchange in exchanges])
        befores = [start, *(exchange.after.configuration for exchange in exchanges)]
        self.steps = list(map(self._step, range(1, len(befores)), befores, exchanges))
        self.warnings += (
            f"the loop of step {listing(steps)} bypasses regulator {names}: "
            "set it to neutral and block it while the loop stands"
            for names, steps in self._bypassing.items()
        )

    def _step(self, number: int, here: Configuration, exchange: Exchange) -> SwitchingStep:
        graph, (closing, opening, before, after) = self._graph, exchange
        step = SwitchingStep(
            close="+".join(graph.closing_ids([closing])),
            open="+".join(graph.ids([opening])),
            loss_kw=after.flow.loss_kw,
            min_voltage_pu=finite(after.flow.min_voltage_pu),
            within_limits=after.violation_pu == 0,
            gain_kw=before.flow.loss_kw - after.flow.loss_kw if before else None,
            breaches=worst_of_each_kind(self._evaluator.breaches(after.configuration, after.flow)),
        )
        if shift_deg := net_shift_deg(self._tree, closing):
            load_kw = _interrupted_kw(self._evaluator, here, opening)
            load = "load" if load_kw is None else f"{load_kw:,.1f} kW"
            self.warnings.append(
                f"step {number} must open first, which interrupts {load}: "
                f"there is a phase shift of {shift_deg:g} degrees across its tie"
            )
            step = step.replaced(order="open_first", interrupts_kw=load_kw)
        else:
            current_a, is_within = self._loop(number, here, closing)
            step = step.replaced(loop_current_a=current_a, loop_within_rating=is_within)
        self._tree.exchange(closing, opening)
        return step

    def _loop(self, number: int, here: Configuration, tie: int) -> tuple[float | None, bool | None]:
        """Return the current in the tie while the loop stands, and whether all ratings hold."""
        evaluator, loop = self._evaluator, [tie, *self._tree.path(tie)]
        if regulators := regulators_on(self._graph, loop):
            self._bypassing.setdefault(listing(r.id for r in regulators), []).append(number)
        if evaluator.service.is_own_oracle:
            return None, None
        name = f"the loop of step {number}"
        percent, warnings = _judged_loop(evaluator, here, loop, self._loadings_at_start, name)
        self.warnings += warnings
        if percent is None:
            return None, False
        current_a = self._current_a(tuple(link for link in here if link != tie), tie)
        return current_a, percent <= 100 if self._has_ratings else None

    def _current_a(self, meshed: Configuration, closing: int) -> float | None:
        network, members = self._graph.network, list(self._graph.links[closing].branches)
        kv = network.buses[network.branches[members[0]].from_bus].kv
        arrays = (detail.flow.currents_kva for detail in self._evaluator.details(meshed))
        most_kva = max(np.abs(a[members].sum(axis=0)).max() for a in arrays if a is not None)
        return float(most_kva * network.phase_count / (math.sqrt(3) * kv)) if kv else None
