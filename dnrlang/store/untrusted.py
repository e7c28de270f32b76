"""A stored network that came from elsewhere, put through the checks that its reader would make."""

import json
import zlib
from base64 import b64decode
from pathlib import Path
from tempfile import TemporaryDirectory

from dnrlang.diagnostics import InputError, Source
from dnrlang.network.models.opendss import DssModel
from dnrlang.network.models.pandapower.document import SavedNetwork
from dnrlang.network.models.pandapower.model import PandapowerModel
from dnrlang.network.network import Network

_MOST_PROFILE_BYTES = 1 << 30


def made_safe(network: Network) -> Network:
    """Raises `ValueError` if solving it could write a file, or load or start anything."""
    model, profile = network.model, network.profile
    if profile:
        unpacker = zlib.decompressobj()
        unpacker.decompress(b64decode(profile.packed), _MOST_PROFILE_BYTES)
        if not unpacker.eof or profile.shapes not in ("", "daily", "yearly"):
            raise ValueError("its load profile is too large, or malformed")
    if isinstance(model, PandapowerModel):
        document = SavedNetwork(json.loads(model.document)["_object"]).text
        return network.replaced(model=model.replaced(document=document))
    if isinstance(model, DssModel):
        _check_commands(model, [each.key for each in profile.followers] if profile else [])
    return network


def _check_commands(model: DssModel, names: list[str]) -> None:
    """Each command must be one that the filter itself would write."""
    from dnrlang.powerflow.engine import quoted
    from dnrlang.powerflow.opendss.engine_cache import Lease
    from dnrlang.readers.opendss.script.filter import Script

    for name in (*names, *(element.name for element in model.elements.values())):
        if not name.isprintable() or quoted(name).startswith("("):
            raise ValueError(f"`{name}` is no name of an OpenDSS element")
    reopening = (text for element in model.elements.values() for text in element.reopening)
    commands, lease = [*model.commands, *model.handover, *model.control_reset, *reopening], Lease()
    with TemporaryDirectory() as folder:
        (path := Path(folder, "model.dss")).write_text("\n".join(commands), encoding="utf-8")
        try:
            script = Script(lease.engine, path, Source("bundle").top)
        except InputError as error:
            raise ValueError(error.diagnostics[0].message) from None
    allowed = {"solve", "reset controls", *(each.text for each in script.transcript.commands)}
    for text in (text for text in commands if text not in allowed):
        raise ValueError(f"its OpenDSS command `{text[:80]}` is not allowed")
