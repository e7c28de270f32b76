"""Works out, on the network, what `switchable`, `open`, `fixed` and `stages` mean."""

import math
from collections.abc import Iterable
from functools import cached_property

from dnrlang.diagnostics import (
    Code,
    Diagnostic,
    InputError,
    Span,
    fault,
    listing,
    raise_on_errors,
)
from dnrlang.ir.spec import SweepPoint
from dnrlang.network.links import LinkArrays
from dnrlang.network.network import Network
from dnrlang.network.radial import find_loop, loop_masks, spanning_configuration
from dnrlang.network.topology import Configuration, Tree
from dnrlang.plan.restriction_notes import UNLOCKING_HELP, guard_reasons, restriction_notes
from dnrlang.powerflow.flow import NON_CONVERGENCE_HELP
from dnrlang.powerflow.service import power_flow_for
from dnrlang.problem.setup import SwitchSetup, restrictions_for, unknown_switch
from dnrlang.schema.blocks import Busiest, Share


class SwitchResolver:
    def __init__(self, network: Network, point: SweepPoint) -> None:
        self.point = point
        self.settings = point.settings
        self.found: list[Diagnostic] = []
        self._as_read = network
        self.restrictions = restrictions_for(network, point.settings)
        self.graph = self.restrictions.graph

    def resolve(self) -> SwitchSetup:
        """Raises `InputError` with every fault found."""
        self.found += restriction_notes(self._as_read, self.restrictions, self.point)
        switchable = self._switchable()
        opened = None if self.settings.open == "as_given" else self.opened()
        start_is_known = all(found.severity != "error" for found in self.found)
        listed = [] if isinstance(self.settings.fixed, Busiest) else self.links("fixed")
        order = None if self.settings.stages == "natural" else self.links("stages")
        if not start_is_known:
            raise_on_errors(self.found)
        if opened is not None:
            start = self._checked_start(opened)
        else:
            may_open = switchable - (set(listed) - set(self.graph.as_given))
            start = self._start_as_given(may_open, set(order or ()))
        fixed = self._fixed(listed, start, switchable)
        movable = frozenset(switchable.difference(fixed))
        ties = [tie for tie in start if tie in movable]
        if order is not None:
            ties = self._in_order(ties, order)
        if not self.point.has_outage and all(d.severity != "error" for d in self.found):
            self._check_choice(start, movable)
        raise_on_errors(self.found)
        caveats = [found.message for found in self.found if found.severity == "warning"]
        if not self._has_choice(start, movable):
            reasons = "; ".join(guard_reasons(self._as_read, self.restrictions).values())
            caveats = [f"there is just one configuration to choose: {reasons}"]
        return SwitchSetup(
            self.graph,
            start,
            movable,
            self._as_read,
            tuple(fixed),
            tuple(ties),
            self.found,
            tuple(caveats),
            self.restrictions.operable,
        )

    def opened(self) -> Configuration:
        """Return what `open` lists, with what is open in the file and may not close."""
        return tuple(sorted({*self.links("open"), *self._held_open}))

    def links(self, path: str) -> list[int]:
        """Return the links that a setting lists, and report the ids that name no branch."""
        links = []
        reported: set[Span] = set()
        for switch_id in getattr(self.settings, path):
            branch = self._as_read.find_branch(switch_id)
            if branch in self.graph.link_of_branch:
                links.append(self.graph.link_of_branch[branch])
            elif branch is not None and self._as_read.branches[branch].kind != "split":
                continue  # it stays as the file has it, which a note says
            elif (
                len(reported) < 20
                and (span := self.point.where_item(path, switch_id)) not in reported
            ):
                reported.add(span)
                self.found.append(unknown_switch(self.graph, switch_id, span))
        return links

    @cached_property
    def _held_open(self) -> set[int]:
        links = map(self.graph.link_of_branch.get, self.restrictions.guarded)
        return set(self.graph.as_given).intersection(links)

    def _report(self, code: Code, span: Span, message: str, help: str = "") -> None:
        self.found.append(Diagnostic(code, span, message, help))

    def _switchable(self) -> set[int]:
        if isinstance(self.settings.switchable, tuple):
            kinds = [branch.kind for branch in self._as_read.branches]
            if held := [
                link
                for link in sorted(set(self.links("switchable")))
                if any(kinds[branch] == "fixed" for branch in self.graph.links[link].branches)
            ]:
                message = f"{listing(self.graph.ids(held))} cannot be operated"
                help = "only lines and switches can, and none that is parallel to a transformer"
                self._report(Code.UNKNOWN_SWITCH, self.point.where("switchable"), message, help)
        return set(self.restrictions.switchable)

    def _in_order(self, ties: list[int], order: list[int]) -> list[int]:
        if sorted(order) == sorted(ties):
            return order
        where, names = self.point.where("stages"), listing(self.graph.ids(ties), 60) or "none"
        if self.restrictions.guarded or self.restrictions.meshed or self.graph.left_out:
            message = f"some branches stay as given, so `stages` orders just these ties: {names}"
            self._report(Code.HELD_AS_GIVEN, where, message)
        elif len(order) == len(self.settings.stages):
            self._report(Code.STAGES_NOT_TIES, where, f"`stages` must list each tie once: {names}")
        return [tie for tie in dict.fromkeys([*order, *ties]) if tie in ties]

    def _checked_start(self, start: Configuration) -> Configuration:
        graph, tree = self.graph, Tree(self.graph, start)
        if tree.unreached and (unlisted := self._held_open.difference(self.links("open"))):
            start = self._around(start, unlisted)
            tree = Tree(graph, start)
        if tree.unreached:
            problem = f"leaves bus {listing(graph.bus_names(tree.unreached))} without supply"
        elif tree.loop_closers:
            closer = min(tree.loop_closers)
            loop = graph.ids(sorted([closer, *tree.path(closer)]))
            problem = f"leaves the loop {listing(loop, 40)} closed"
        elif dead := graph.unsupplied_phases(start):
            problem = f"leaves phase {listing(dead)} without supply"
        else:
            return start
        help = f"a radial configuration has {len(graph.links) - graph.node_count + 1} open"
        self._report(Code.START_NOT_RADIAL, self.point.where("open"), f"`open` {problem}", help)
        raise InputError(self.found)

    def _around(self, start: Configuration, unlisted: set[int]) -> Configuration:
        """Mend a start that is radial only by closing what may not be closed."""
        graph = self.graph
        if not Tree(graph, set(start) - unlisted).is_radial:
            return start
        usable = set(range(len(graph.links))) - self._held_open
        order = sorted(usable, key=lambda k: (k in start, k not in self.restrictions.switchable, k))
        mended = spanning_configuration(graph, order)
        if graph.unsupplied_phases(mended):  # then the ways with more phases come first
            phases, free = (
                self._arrays.carries.sum(axis=1),
                self.restrictions.switchable.union(start),
            )
            order.sort(key=lambda k: (k in free, -phases[k]))
            mended = spanning_configuration(graph, order)
        kept, closed = (listing(graph.ids(sorted(x))) for x in (unlisted, {*start} - {*mended}))
        message = f"`open` would close {kept}, which must stay open, so the start closes {closed}"
        if also := listing(graph.ids(sorted({*mended} - {*start}))):
            message += f" and opens {also}"
        self._report(Code.START_CORRECTED, self.point.where("open"), message, UNLOCKING_HELP)
        return mended

    def _start_as_given(self, switchable: set[int], staged: set[int]) -> Configuration:
        """Where a start must be chosen, the ties that `stages` lists are the first to be open."""
        graph, where = self.graph, self.point.where("switchable", "network")
        if Tree(graph, graph.as_given).is_radial and not graph.unsupplied_phases(graph.as_given):
            return graph.as_given
        raise_on_errors(self.found)
        given = set(graph.as_given)
        held = [k for k in range(len(graph.links)) if k not in switchable and k not in given]
        if loop := find_loop(graph, held):
            message = f"no switch can break the loop {listing(graph.ids(loop), 40)}"
            help = "let `switchable` name one of these lines, or open one in the file"
            raise fault(Code.UNBREAKABLE_LOOP, where, message, help)
        currents = self._meshed_currents(sorted(given - switchable)) or [0.0] * len(graph.links)
        phases = self._arrays.carries.sum(axis=1)
        preferred = sorted(
            switchable, key=lambda k: (k in staged, -phases[k], k in given, -currents[k], k)
        )
        start = spanning_configuration(graph, [*held, *preferred])
        if dead := graph.bus_names(Tree(graph, start).unreached) or graph.unsupplied_phases(start):
            message = f"no radial start was found that supplies {listing(dead)}"
            raise fault(Code.START_NOT_RADIAL, where, message, "give one with `open = [...]`")
        state = "meshed" if Tree(graph, graph.as_given).loop_closers else "partly without supply"
        opened = listing(graph.ids(start)) or "none"
        message = f"the network is {state} as given; the start has these open: {opened}"
        self._report(
            Code.START_CHOSEN, self.point.where("network"), message, "`open = [...]` gives another"
        )
        return start

    def _fixed(self, listed: list[int], start: Configuration, switchable: set[int]) -> list[int]:
        choice = self.settings.fixed
        if not isinstance(choice, Busiest):
            for tie in self.graph.ids(sorted(set(listed) & set(start))):
                message = f"switch {tie} is a tie: it starts open, so it cannot be held closed"
                self._report(Code.FIXED_TIE, self.point.where_item("fixed", tie), message)
            return sorted(set(listed) - set(start))
        count, closed = choice.count, sorted(switchable.difference(start))
        if isinstance(count, Share):
            count = min(len(closed), math.ceil(round(count.percent / 100 * len(switchable), 9)))
        if count > len(closed):
            message = f"there are only {len(closed)} closed switches to fix, not {count}"
            self._report(Code.OUT_OF_RANGE, self.point.where("fixed.count"), message)
            return []
        currents = self._meshed_currents(link for link in start if link not in switchable)
        if currents is None:
            message = (
                "`busiest` needs the power flow of the meshed network, which does not converge"
            )
            self._report(
                Code.NO_CONVERGENCE, self.point.where("fixed"), message, NON_CONVERGENCE_HELP
            )
            return []
        return sorted(sorted(closed, key=lambda link: -currents[link])[:count])

    def _has_choice(self, start: Configuration, movable: frozenset[int]) -> bool:
        loops = loop_masks(Tree(self.graph, start), movable.intersection(start), movable)
        return any(loop.bit_count() > 1 for loop in loops)

    def _check_choice(self, start: Configuration, movable: frozenset[int]) -> None:
        """A choice that only a lock or a danger takes away is no fault of the spec's."""
        network, guarded = self._as_read, self.restrictions.guarded
        links = map(self.graph.link_of_branch.get, guarded)
        freed = movable.union(link for link in links if link is not None)
        if any(network.branches[b].is_open for b in guarded) or self._has_choice(start, freed):
            return
        why = "it has no tie, that is, no open switch"
        help = network.model.tie_hint() or "`dnrc eval` solves it as it is"
        if start:
            why, help = (
                "no switchable tie has a switch on its loop",
                "try `switchable = all`, or fix fewer",
            )
        where = self.point.where("fixed", "switchable") if start else self.point.where("network")
        self._report(
            Code.NOTHING_TO_RECONFIGURE, where, f"there is nothing to reconfigure: {why}", help
        )

    def _meshed_currents(self, left_open: Iterable[int]) -> list[float] | None:
        flow = power_flow_for(self.graph.network).solve(self.graph.open_ids(tuple(left_open))).flow
        if flow.currents_kva is None:
            return None
        magnitudes = self._arrays.magnitudes_kva(flow.currents_kva)
        # Branches in series with no load between must come out equal, so that their order decides.
        rounded: list[float] = (magnitudes / (magnitudes.max() or 1)).round(7).tolist()
        return rounded

    @cached_property
    def _arrays(self) -> LinkArrays:
        return LinkArrays(self.graph)
