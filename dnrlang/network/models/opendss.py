"""An OpenDSS model as safe commands, with the conductors behind each branch."""

from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, Literal, NamedTuple

from dnrlang.diagnostics import listing
from dnrlang.network.model import NetworkModel

if TYPE_CHECKING:
    import numpy as np

    from dnrlang.network.models.opendss_supply import NodeSupply

# The nodes on each side of a conductor or a winding: one side wholly live makes all sides live.
Coupling = tuple[tuple[int, ...], ...]

_SOLVING = ("solve", "set tolerance=")


class DssElement(NamedTuple):
    name: str  # with its class
    terminal: int = 1  # where it is opened
    couplings: tuple[Coupling, ...] = ()
    # For each phase: its number from 0, its conductor's place in the element, and its node.
    conductors: tuple[tuple[int, int, int], ...] = ()
    reopening: tuple[str, ...] = ()  # for a tie, the commands that leave it as the script does


class DssModel(NetworkModel):
    phase_count: ClassVar[int] = 3

    kind: Literal["opendss"] = "opendss"
    commands: tuple[str, ...]
    handover: tuple[str, ...]  # takes switches from their SwtControls, and disables open loads
    control_reset: tuple[str, ...]  # opens again what a reset of the controls closes
    has_memory: bool  # whether a solve can change the next one
    elements: dict[str, DssElement]  # by branch id
    nodes: tuple[tuple[str, int, float], ...]  # name, bus, and base in kV to neutral
    source_nodes: tuple[int, ...]
    required_nodes: tuple[int, ...]
    # Where no winding is earthed, a node's voltage is taken to this other node of its bus.
    delta_pairs: tuple[tuple[int, int], ...]
    optional_nodes: tuple[int, ...] = ()  # loads behind locked ties: watched once they are live
    shape_commands: tuple[int, ...] = ()  # the places of commands that no snapshot depends on
    # The model's own settings, where they are looser than ours.
    tolerance: float = 1e-8
    max_iterations: int = 100
    max_control_iterations: int = 100
    exempt_loads: tuple[str, ...] = ()
    loose_ends: tuple[str, ...] = ()  # lines that look like open switches, each as a clause
    outline: str = ""  # see `outline_of`

    def snapshot_commands(self) -> list[str]:
        unused = set(self.shape_commands)
        return [text for place, text in enumerate(self.commands) if place not in unused]

    def live_nodes(self, open_ids: frozenset[str]) -> "np.ndarray":
        """Tell for each node whether conductors join it to a source."""
        return self._supply.live(open_ids)

    def unsupplied_phases(self, open_ids: frozenset[str]) -> list[str]:
        dead = self._required[~self.live_nodes(open_ids)[self._required]]
        return [self.nodes[node][0] for node in dead.tolist()]

    def unscaled_loads(self) -> list[str]:
        return list(self.exempt_loads)

    def tie_hint(self) -> str:
        if not self.loose_ends:
            return ""
        return (
            f"{listing(self.loose_ends, most=4)}. That is a common way to draw an open switch: "
            "to make it a tie, connect it where it would close, and add `Open Line.NAME term=1`"
        )

    @cached_property
    def _supply(self) -> "NodeSupply":
        from dnrlang.network.models.opendss_supply import NodeSupply

        couplings = {name: element.couplings for name, element in self.elements.items()}
        return NodeSupply(couplings, len(self.nodes), self.source_nodes)

    @cached_property
    def _required(self) -> "np.ndarray":
        import numpy as np

        return np.array(self.required_nodes, dtype=int)


def outline_of(commands: Iterable[str]) -> str:
    """Hash commands less their solves.

    A stored model without an outline holds just what the scripts spell out, and no data from
    other files. The outline of that same part tells whether the scripts have changed since.
    """
    import hashlib

    text = "\n".join(command for command in commands if not command.startswith(_SOLVING))
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()
