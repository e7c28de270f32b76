"""What a column can mean, and the headings by which the literature and utilities say so."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Literal, NamedTuple

from dnrlang.tabular.headings import UNIT_BY_LETTERS, UNITS, Heading, Unit, words

Kind = Literal["branches", "buses"]

# The base units that each quantity may have; the first is the usual one.
_BASES = {
    "r": ("ohm", "ohm_per_km", "pu"),
    "x": ("ohm", "ohm_per_km", "pu"),
    "length": ("km",),
    "rating": ("a", "kva", "pu"),
    "emergency": ("a", "kva"),
    "p": ("kw", "pu"),
    "q": ("kvar", "pu"),
    "s": ("kva", "pu"),
    "cap": ("kvar", "pu"),
    "gen_p": ("kw", "pu"),
    "gen_q": ("kvar", "pu"),
    "voltage": ("kv",),
}
POWERS = ("p", "q", "s", "cap", "gen_p", "gen_q")
STATES = ("normally_open", "closed", "status")
ENDS = ("from_bus", "to_bus")
_RELIABILITY = ("failures_per_year", "failures_per_km", "repair_h", "repair_min", "device")
OF_BRANCHES = (
    *("id", *ENDS, "from_to", "r", "x", "length", "rating", "emergency", "switch"),
    *(*STATES, *_RELIABILITY),
)
DESCRIPTIONS = ("customers", "length", "emergency", *_RELIABILITY)
_UNITLESS = {
    **{name: name for name in ("id", *ENDS, "from_to", "bus", "switch", "source", "pf")},
    **{name: name for name in (*STATES, *_RELIABILITY, "customers")},
    "x": "east",
    "y": "north",
}


class Meaning(NamedTuple):
    quantity: str
    unit: Unit | None = None
    power_factor: float | None = None  # where the spec gives one for the whole column

    def __str__(self) -> str:
        """Write it as `columns` takes it."""
        if self.unit is None:
            return {"east": "x", "north": "y"}.get(self.quantity, self.quantity)
        factor = f" pf {self.power_factor:g}" if self.power_factor else ""
        return f"{self.quantity}_{self.unit.name}{factor}"

    @property
    def lacks_unit(self) -> bool:
        return self.unit is None and self.quantity in _BASES


MEANINGS = {name: Meaning(quantity) for name, quantity in _UNITLESS.items()} | {
    f"{quantity}_{unit.name}": Meaning(quantity, unit)
    for quantity, bases in (_BASES | {"pf": ()}).items()
    for unit in UNITS.values()
    if unit.base in bases or (quantity, unit.name) == ("pf", "percent")
}


def parse_meaning(text: str) -> Meaning | None:
    name, _, factor = (part.strip() for part in text.lower().partition(" pf "))
    meaning = MEANINGS.get(name)
    if meaning is None or not factor:
        return meaning
    is_factor = re.fullmatch(r"0?\.[0-9]*[1-9][0-9]*|1(\.0*)?", factor)
    is_load = meaning.quantity in ("p", "s")
    return meaning._replace(power_factor=float(factor)) if is_factor and is_load else None


def usual_unit(quantity: str) -> Unit | None:
    return UNITS[_BASES[quantity][0]] if quantity in _BASES else None


_NO = "(?:no|nr|num|number|id|idx|index|code|编号|号)"
_BUS = "(?:bus|busbar|node|nd|nodo|barra|knoten|noeud|节点|母线)"
_LINE = "(?:branch|br|line|ln|section|segment|edge|cable|linea|rama|ramo|支路|线路)"
_LOAD = "(?:(?:peak|total|nominal|base)?(?:load|demand)|consumption|负荷)"
_AT_END = f"(?:(?:receiving|recv|rec|to)(?:end)?{_BUS}?|(?:end)?{_BUS})?"
_SENDING = (
    "from|fr|f|sending|send|source|sour|src|start|begin|origin|upstream|parent"
    "|initial|inicial|de|desde|von|起始|首端|首"
)
_RECEIVING = (
    "to|t|receiving|recieving|receive|recv|rec|target|tar|end|destination|dest|downstream|child"
    "|final|para|hasta|nach|末端|终止|末"
)
_RATING = (
    "[is]max|max[is]|(?:max|maximum|rated)current|(?:current|thermal)?(?:limit|rating|capacity)"
    "|inom|irated|rate"
)
_GENERATOR = "(?:gen|dg|generation|generator|pv|solar|wind)(?:size|output|power)?"
_GENERATION = f"(?:g|generated|{_GENERATOR})"
_OF_LINE = f"(?:{_LINE}|l)?(?:impedances?|parameters|data)?"


def _end(ways: str, marks: str) -> str:
    way_first = f"(?:{ways})(?:end)?(?:{_BUS}[ij]?)?(?:{_NO}|name)?"
    return f"{way_first}|(?:{_BUS}|{_LINE})(?:{ways})|{_BUS}(?:{marks})"


def _power(letter: str, adjectives: str) -> str:
    name = f"(?:{letter}(?:l|d|i|j)?|(?:{adjectives})(?:power|功率)?{letter}?l?)"
    return f"(?!{_BUS}s$){_AT_END}{_LOAD}?{_AT_END}{name}{_LOAD}?{_AT_END}(?:{letter}l?)?"


# Headings without their unit, punctuation or letter case. A quantity's later rows give way to its
# earlier ones, and the first rows hold the headings that the shipped cases may have.
_FOR_BOTH = (
    ("p", _power("p", "active|real|potenciaac?tiva|有功")),
    ("q", _power("q", "reactive|potenciareac?tiva|无功")),
    ("s", _power("s", "apparent")),
    ("pf", f"{_LOAD}?(?:pf|powerfactor|cos(?:phi|fi|φ)|功率因数)"),
    ("cap", f"{_AT_END}q?(?:shunt)?(?:cap|capacitors?)(?:bank|size|rating)?q?|qc"),
    ("gen_p", f"p{_GENERATION}|{_GENERATION}p|{_GENERATOR}"),
    ("gen_q", f"q{_GENERATION}|{_GENERATION}q|{_GENERATOR}"),
    ("voltage", "(?:base|nominal|rated)?(?:voltage)?|[vu](?:n|nom|base)"),
)
_FOR_BRANCHES = (
    ("id", "id"),
    ("id", f"{_LINE}{_NO}?|(?:switch|sw|tie(?:line|switch)?){_NO}"),
    ("id", f"(?:{_LINE}|switch)?name"),
    ("id", f"(?:s|sl|sr|serial)?{_NO}"),
    ("from_bus", "from(?:bus)?"),
    ("from_bus", _end(_SENDING, "1|i|a") + "|fb|sn|se|起点"),
    ("from_bus", "i"),
    ("to_bus", "to(?:bus)?"),
    ("to_bus", _end(_RECEIVING, "2|j|b") + "|tb|rn|re|终点"),
    ("to_bus", "j"),
    ("from_to", f"{_LINE}?(?:from{_BUS}?to{_BUS}?|{_BUS}to{_BUS}|{_BUS}?ij|between{_BUS}e?s)"),
    ("r", f"{_OF_LINE}(?:r(?:1|ij)?|res|resist(?:ance|encia)?|widerstand|电阻)(?:r|{_LINE})?"),
    ("x", f"{_OF_LINE}(?:x(?:1|ij|l)?|react(?:ance|ancia)?|reaktanz|电抗)(?:x|{_LINE})?"),
    ("length", f"{_LINE}?(?:l|len|length|distance|longitud|长度)"),
    ("rating", "rating|max|ampacity"),
    ("rating", f"{_LINE}?(?:{_RATING})"),
    ("normally_open", "normallyopen"),
    ("normally_open", "(?:is)?(?:open|tie(?:line|switch)?)|normalopen|nop|out(?:of)?serv(?:ice)?"),
    ("closed", "(?:is|normally)?closed|inservice|enabled"),
    ("status", f"(?:{_LINE}|switch|sw)?(?:initial|normal)?(?:status|state|estado|状态)"),
    ("status", "openclosed?|closed?open|nonc|ncno|onoff"),
    ("switch", "switch|switchable"),
    ("switch", "(?:is|has)switch(?:able)?"),
)  # fmt: skip
_FOR_BUSES = (
    ("bus", "bus|node"),
    ("bus", f"(?:load|grid)?{_BUS}(?:{_NO}|i)?"),
    ("bus", f"{_BUS}name"),
    ("bus", f"{_NO}|name"),
    ("source", "(?:is)?(?:source|slack|substation)(?:bus)?"),
    ("east", "x"),
    ("north", "y"),
)
_PATTERNS = {
    kind: [(quantity, re.compile(pattern)) for quantity, pattern in (*own, *_FOR_BOTH)]
    for kind, own in (("branches", _FOR_BRANCHES), ("buses", _FOR_BUSES))
}
# Headings such as `kW` and `Load (kvar)`, in which only the unit tells the quantity.
_BY_UNIT = {"kw": "p", "kvar": "q", "kva": "s"}
_ANY_LOAD = re.compile(f"{_AT_END}{_LOAD}?(?:power)?{_AT_END}")
# Those that the patterns would get wrong. MATPOWER's `RATE_A` is not in amperes.
_WHOLE_HEADINGS = {
    "n o": Meaning("normally_open"),
    "n c": Meaning("closed"),
    **dict.fromkeys(("rate a", "ratea"), Meaning("rating")),
    **dict.fromkeys(("ampacity", "normamps"), MEANINGS["rating_a"]),
}
_FILLERS = {"of", "the", "at", "in"}
_LEGEND = re.compile(r"[(\[][^()\[\]]*[01/][^()\[\]]*[)\]]\s*$")
_DESCRIPTIVE = {
    *("name", "type", "class", "category", "id", "no", "date", "note", "notes", "comment"),
    *("coord", "coordinate", "pos", "position", "utm"),
}
_ELECTRICAL = re.compile(
    r"[pqsrxbgzi][abc0-9]?|[gb](s|sh|c)|[pqsi](min|max|up|sh|l[abc]|loss|inj\w*|load\w*)|v(min|max)"
    r"|tap|ratio|shift|dg|pv|gen|cap|\w*(capacit|generat|suscept|conductance|imped|resist|react"
    r"|transformer|trafo|switch|status|rating|limit|load|demand|solar|charging|shunt|slack)\w*"
    r"|open|closed|tie|service|enabled|locked|current|power|amps?|ohms?|[km](w|va|var)|pu"
)


_FACTOR = re.compile(
    r"parallel|circuits|scal(e|ing)|multipl|utili[sz]ation|diversity|coinciden|(?<!power)factor"
)


class ColumnMatch(NamedTuple):
    meaning: Meaning
    rank: tuple[int, int]  # of two columns for one quantity, that of lower rank is taken


@lru_cache(maxsize=4096)
def understand(text: str, kind: Kind) -> ColumnMatch | None:
    heading = Heading.parse(text)
    label, whole = _letters(heading.label), "no" if text == "#" else _letters(text)
    if not whole or words(text)[:2] == ["b", "us"]:  # a susceptance, though it spells a bus
        return None
    if whole in ("pv", "solar", "wind", "gen", "generator"):  # with no unit, as likely a flag
        return None
    splits: list[tuple[str, Unit | None]] = [(label, heading.unit), (whole, None)]
    splits += [
        (whole[:cut], UNIT_BY_LETTERS[whole[cut:]])
        for cut in range(1, len(whole))
        if whole[cut:] in UNIT_BY_LETTERS
    ]
    if kind == "branches" and (known := _WHOLE_HEADINGS.get(" ".join(words(text)))):
        return ColumnMatch(known, (_preference(known, whole), len(_PATTERNS[kind])))
    for stem, unit in splits:
        for rank, (quantity, pattern) in enumerate(_PATTERNS[kind]):
            if pattern.fullmatch(stem) and (meaning := _with_unit(quantity, unit)):
                return ColumnMatch(meaning, (_preference(meaning, whole), rank))
        if unit and unit.base in _BY_UNIT and _ANY_LOAD.fullmatch(stem):
            meaning = Meaning(_BY_UNIT[unit.base], unit)
            return ColumnMatch(meaning, (_preference(meaning, whole), len(_PATTERNS[kind])))
    if (bare := _LEGEND.sub("", text)) != text and (found := understand(bare, kind)):
        return found if found.meaning.quantity in (*STATES, "switch") else None
    return None


def _preference(meaning: Meaning, letters: str) -> int:
    """`p_kw` comes before `PL (MW)`, and ohms before the same again per km or in per unit."""
    if (
        meaning.unit
        and meaning.unit == usual_unit(meaning.quantity)
        and letters.removesuffix("s") == _letters(str(meaning))
    ):
        return 0
    if meaning.lacks_unit:
        return 3
    return 2 if meaning.unit and meaning.unit.base in ("ohm_per_km", "pu") else 1


def _with_unit(quantity: str, unit: Unit | None) -> Meaning | None:
    if unit is None:
        return Meaning(quantity)
    if quantity in ("q", "gen_q", "cap") and unit.base == "kw":  # a common slip, of clear scale
        unit = UNITS[unit.name.replace("w", "var")]
    return MEANINGS.get(f"{quantity}_{unit.name}")


def _letters(text: str) -> str:
    parts = words(text)
    kept = [
        w for k, w in enumerate(parts) if w not in _FILLERS or parts[k + 1 : k + 2] == ["service"]
    ]
    return "".join(kept)


def kind_of(headings: Sequence[str]) -> Kind | None:
    """Tell a table of branches from one of buses, by its headings."""

    def quantities(kind: Kind) -> set[str]:
        readings = (understand(text, kind) for text in headings[:100] if 0 < len(text) <= 200)
        return {reading.meaning.quantity for reading in readings if reading}

    found = quantities("branches")
    if found >= {*ENDS} or found >= {"r", "x"}:
        return "branches"
    found = quantities("buses")
    is_of_buses = "bus" in found and (not found.isdisjoint(POWERS) or found >= {"east", "north"})
    return "buses" if is_of_buses else None


def is_header(cells: Sequence[str]) -> bool:
    return kind_of(cells) is not None


def looks_like_factor(text: str) -> bool:
    """Such a column would multiply a load or divide an impedance."""
    return bool(_FACTOR.search(_letters(text[:200])))


def looks_electrical(text: str) -> bool:
    unit = Heading.parse(text).unit
    if unit and unit.base not in ("km", "a", "kv") and unit.name != "percent":
        return True
    parts = words(re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", text[:200]))
    if (unit and unit.base == "km") or not _DESCRIPTIVE.isdisjoint(parts[1:]):
        return False
    if unit and unit.base == "a" and re.search(r"[(\[]", text):
        return True
    return any(_ELECTRICAL.fullmatch(word) for word in parts if len(word) > 1 or word == parts[0])
