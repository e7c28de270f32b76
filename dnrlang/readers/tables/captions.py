"""What a sheet's name, a title or a caption says that the rows below it are."""

import re

from dnrlang.tabular.headings import words
from dnrlang.tabular.table import Table

_TIES = re.compile(r"\b(ties?(lines?|switch(es)?|data)?|nops?|normally ?open|open points?)\b")
_GENERATORS = re.compile(r"(s?gen(s|erators?|eration)?|dgs?)(data)?")
_CAPACITORS = re.compile(r"(caps?|capacitors?)(banks?|data)?")
_FILLER = re.compile(r"[0-9]+|table|data|units?|banks?|shunt|distributed|csv|tsv|txt|dat|m")
_LOADS = re.compile(r"load|demand")
_BOTH = {"and", "with", "without", "including"}
_MAX_CAPTION_WORDS = 5


def is_about_ties(text: str) -> bool:
    found = words(text)
    return bool(_TIES.search(" ".join(found))) and _BOTH.isdisjoint(found)


def holds_ties(table: Table) -> bool:
    return any(map(is_about_ties, _names(table)))


def holds_loads(table: Table) -> bool:
    return any(_LOADS.search(name.lower()) for name in _names(table))


def supplied_by(table: Table) -> dict[str, str]:
    """Return what P and Q mean in a table of generators or capacitors. Any other gives nothing."""
    for name in _names(table):
        # The whole name counts: `buses_pv.csv` and `Solar Park` hold loads.
        topic = " ".join(w for w in words(name) if not _FILLER.fullmatch(w))
        if _GENERATORS.fullmatch(topic):
            return {"p": "gen_p", "q": "gen_q"}
        if _CAPACITORS.fullmatch(topic):
            return {"q": "cap"}
    return {}


def _names(table: Table) -> list[str]:
    """The line above the header, and for a sheet's first table the sheet's name."""
    caption = " ".join(table.titles[-1].cells) if table.titles else ""
    if table.name.endswith(")") and table.titles:
        return [caption]
    found = words(caption)
    is_caption = len(found) <= _MAX_CAPTION_WORDS and "bus" not in found  # and no network's title
    return [table.sheet.name, caption * is_caption]
