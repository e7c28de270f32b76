"""What a format keeps of a network beside its buses and branches, and what others may ask of it."""

from collections.abc import Collection
from typing import Any, ClassVar, Self

from pydantic import BaseModel, ConfigDict


class Record(BaseModel):
    """Immutable data that the store keeps as JSON."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    def replaced(self, **changes: Any) -> Self:
        # `model_copy` would keep what is cached, such as a digest.
        fields = {name: getattr(self, name) for name in type(self).model_fields}
        return self.model_construct(None, **fields | changes)


class NetworkModel(Record):
    """`kind` is its key in the table of `powerflow.kinds`.

    A new field needs a default, and changes the digest of each network that departs from it.
    """

    phase_count: ClassVar[int] = 1
    # Whether it is a program's own model, from which the buses and branches follow.
    is_document: ClassVar[bool] = True
    has_fixed_loads: ClassVar[bool] = False  # whether no load depends on the voltage
    ids_name_lines: ClassVar[bool] = True  # whether `line.ID` is another name for each branch

    def is_passive(self, sources: Collection[int]) -> bool:
        """Tell whether it is surely balanced, with nothing but the sources to set its voltages."""
        return False

    def has_loads_alone(self, sources: Collection[int]) -> bool:
        """Tell whether it is nothing but constant powers behind one source voltage."""
        return False

    def bus_fields(self, bus: int) -> dict[str, Any]:
        """Return the fields of a `Bus` that the model has, so that no reader need give them."""
        return {}

    def unsupplied_phases(self, open_ids: frozenset[str]) -> list[str]:
        """Name the phases that a tree of buses still leaves dead, as a one-phase tie can."""
        return []

    def closing_with(self, branch_id: str) -> list[str]:
        """Return the ids of the other switches that must close for this branch to conduct."""
        return []

    def element_of(self, branch_id: str) -> tuple[list[str], list[str] | None]:
        """Return the branches that make up its line or transformer, and where those can be parted.

        None stands for both ends.
        """
        return [branch_id], None

    def aliases(self) -> dict[str, str]:
        """Map other names that a user may write, in lower case, to branch ids."""
        return {}

    def unscaled_loads(self) -> list[str]:
        """Name the loads that follow no load level."""
        return []

    def tie_hint(self) -> str:
        """Say how a model that shows no tie may have drawn one."""
        return ""
