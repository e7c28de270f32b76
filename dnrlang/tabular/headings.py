"""A column's heading, parted into its words and its unit."""

import re
import unicodedata
from typing import NamedTuple

_LENGTHS_KM = {"km": 1.0, "m": 1e-3, "mi": 1.609344, "kft": 0.3048, "ft": 3.048e-4}


class Unit(NamedTuple):
    """`factor` of the unit `base` make one of this."""

    name: str
    base: str
    factor: float = 1.0

    def convert(self, value: float) -> float:
        """Rounded, so that 0.07 MW is the same number as 70 kW."""
        return value if self.factor == 1 else float(f"{value * self.factor:.15g}")


UNITS = {
    unit.name: unit
    for unit in (
        *(
            Unit(prefix + name, f"k{name}", factor)
            for name in ("w", "var", "va")
            for prefix, factor in (("k", 1.0), ("m", 1e3), ("", 1e-3))
        ),
        Unit("ohm", "ohm"),
        Unit("milliohm", "ohm", 1e-3),
        *(Unit(f"ohm_per_{name}", "ohm_per_km", 1 / km) for name, km in _LENGTHS_KM.items()),
        Unit("milliohm_per_m", "ohm_per_km"),
        *(Unit(name, "km", km) for name, km in _LENGTHS_KM.items()),
        Unit("a", "a"),
        Unit("ka", "a", 1e3),
        Unit("kv", "kv"),
        Unit("v", "kv", 1e-3),
        Unit("pu", "pu"),
        Unit("percent", "pu", 0.01),
    )
}
_SPELLINGS = {
    "ohms": "ohm",
    "1000ft": "kft",
    "pct": "percent",
    "perunit": "pu",
    "kvars": "kvar",
    "mvars": "mvar",
    **dict.fromkeys(("mohm", "mohms", "milliohms"), "milliohm"),
    **dict.fromkeys(("amp", "amps", "amper", "ampere", "amperes"), "a"),
    **dict.fromkeys(("meter", "meters", "metre", "metres"), "m"),
    **dict.fromkeys(("mile", "miles"), "mi"),
    "feet": "ft",
    "watt": "w",
    "watts": "w",
    "volts": "v",
} | {name: name for name in UNITS if "_" not in name}
# By their letters alone, so that `ohm/km`, `ohms per km` and `ohm_km` are one.
UNIT_BY_LETTERS = {spelling: UNITS[name] for spelling, name in _SPELLINGS.items()} | {
    top + per + bottom + power: UNITS[f"{above}_per_{below}"]
    for top, above in _SPELLINGS.items()
    for bottom, below in _SPELLINGS.items()
    for per, power in (("", ""), ("per", ""), ("", "1"))  # as in Ω·km⁻¹
    if f"{above}_per_{below}" in UNITS
}
_BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")
_AROUND_UNIT = re.compile(r"^in|(per)?phase$")
_LAST_WORD = re.compile(r"(?<=[ _/,\-])(?=\S)")


class Heading(NamedTuple):
    """`Bus 7 (kW)` has the label `Bus 7`. An unknown unit stays in the label."""

    text: str
    label: str
    unit: Unit | None

    @classmethod
    def parse(cls, text: str) -> "Heading":
        text = text[:200]
        for match in _BRACKETS.finditer(text):
            if unit := UNIT_BY_LETTERS.get(_AROUND_UNIT.sub("", letters(match[1]))):
                return cls(text, f"{text[: match.start()]} {text[match.end() :]}".strip(), unit)
        for start in (0, *(match.start() for match in _LAST_WORD.finditer(text))):
            if unit := UNIT_BY_LETTERS.get(letters(text[start:])):
                return cls(text, text[:start].rstrip(" _/,-"), unit)
        return cls(text, text, None)


def words(text: str) -> list[str]:
    """Split, without letter case, accents or punctuation."""
    text = unicodedata.normalize("NFKD", text).lower()
    text = "".join(character for character in text if not unicodedata.combining(character))
    return re.findall(r"[^\W_]+", text.replace("ω", "ohm").replace("%", " percent "))


def letters(text: str) -> str:
    return "".join(words(text))
