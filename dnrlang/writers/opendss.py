"""A script that runs the user's own model, and then operates and solves it."""

import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from dnrlang.diagnostics.files import absolute
from dnrlang.network.network import Network
from dnrlang.powerflow.engine import quoted
from dnrlang.powerflow.flow import Operation
from dnrlang.powerflow.kinds import opendss_commands


def write_script(
    network: Network, operations: Sequence[Operation], source: Path, target: Path
) -> dict[Path, bytes]:
    master = absolute(source)
    with suppress(ValueError):  # on Windows, no relative path leads to another drive
        master = Path(os.path.relpath(master, absolute(target).parent))
    _, *commands = opendss_commands(network, operations)  # the first asks to run the model first
    lines = ["clear", f"redirect {quoted(master.as_posix())}", *commands, ""]
    return {target: "\n".join(lines).encode()}
