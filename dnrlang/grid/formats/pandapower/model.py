"""A pandapower network as a document of plain data, with the rows behind each branch."""

from typing import Literal

from dnrlang.grid.model import Model


class PandapowerModel(Model):
    kind: Literal["pandapower"] = "pandapower"
    document: str
    # By branch id: the table and row that the current is read from, and those that are operated.
    carriers: dict[str, tuple[str, int]]
    operated: dict[str, tuple[tuple[str, int], ...]]

    def closing_with(self, branch_id: str) -> list[str]:
        return [str(row) for table, row in self.operated.get(branch_id, ()) if table == "switch"]
