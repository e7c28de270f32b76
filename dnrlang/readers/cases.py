"""The networks that ship with dnrlang."""

import json
from typing import NamedTuple

from dnrlang import shipped


class CaseInfo(NamedTuple):
    name: str
    publication: str
    caveat: str


def case_names() -> list[str]:
    return sorted(meta.parent.name for meta in shipped.CASES.glob("*/meta.json"))


def case_info(name: str) -> CaseInfo:
    meta = json.loads((shipped.CASES / name / "meta.json").read_text(encoding="utf-8"))
    return CaseInfo(name, meta["publication"], meta.get("caveat", ""))
