"""A network's digest: a hash of the data that decides a result.

Stored runs are found by it, so the digest of a file must not change between releases. The fields
that were hashed when stores were first released are therefore counted here. A field that is added
to a model after those counts only where it differs from its default. Data that only describes a
bus or a branch, such as its position or its display name, goes at the end of `Bus` or `Branch`,
and counts only for a spec that makes it one of the network's `decisive_fields`.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from pydantic import BaseModel

if TYPE_CHECKING:
    from dnrlang.network.network import Network

# How many leading fields of each type always count. Never change these.
_FROZEN_FIELDS = {
    "BalancedModel": 5,
    "BusPower": 8,
    "DssModel": 18,
    "DssElement": 5,
    "PandapowerModel": 4,
}
_FROZEN_BRANCH_FIELDS = 10


def digest_of(network: Network) -> str:
    import hashlib

    buses = [bus.name for bus in network.buses]
    branches = [
        branch[:_FROZEN_BRANCH_FIELDS] + (branch.shift_deg,) * bool(branch.shift_deg)
        for branch in network.branches
    ]
    digest = hashlib.sha256(
        ascii((buses, branches, network.sources, _plain(network.model))).encode()
    )
    for text in network.profile.hashed_text() if network.profile else ():
        digest.update(text)
    for name in network.decisive_fields:
        rows = (row for row in (*network.buses, *network.branches) if hasattr(row, name))
        digest.update(ascii((name, [getattr(row, name) for row in rows])).encode())
    return digest.hexdigest()


def _plain(value: Any) -> object:
    if isinstance(value, tuple):
        frozen = _FROZEN_FIELDS.get(type(value).__name__, len(value))
        later = _changed(value, frozen) if frozen < len(value) else []
        return [_plain(inner) for inner in value[:frozen]] + later
    if isinstance(value, BaseModel):
        fields = list(type(value).model_fields.items())
        frozen = _FROZEN_FIELDS.get(type(value).__name__, 0)
        later = [item for item in fields[frozen:] if getattr(value, item[0]) != item[1].default]
        value = {name: getattr(value, name) for name, _ in fields[:frozen] + later}
    if isinstance(value, dict):
        return sorted((key, _plain(inner)) for key, inner in value.items())
    return value


def _changed(row: Any, frozen: int) -> list[Any]:
    later = zip(row._fields[frozen:], row[frozen:])
    return [(name, _plain(value)) for name, value in later if value != row._field_defaults[name]]
