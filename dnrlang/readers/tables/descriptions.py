"""Columns that no power flow needs: reliability data, lengths and emergency ratings.

They are looked for last, among the columns that are left, so they never change how the network
itself is read.
"""

import re
from collections.abc import Iterator
from typing import Any

from dnrlang.diagnostics import Code, Diagnostic, InputError, listing
from dnrlang.readers.tables import guesses
from dnrlang.readers.tables.layout import Column, Layout
from dnrlang.readers.tables.meanings import DESCRIPTIONS, MEANINGS, Meaning
from dnrlang.tabular.figures import is_blank, is_figure
from dnrlang.tabular.headings import UNIT_BY_LETTERS, letters
from dnrlang.tabular.sheets import Row

_FAILURES = (
    "(?:annual|permanent|line|branch)*"
    "(?:(?:failure|fault|outage)s?(?:rate|frequency)?(?:λ|lambda)?|(?:λ|lambda)p?|fr)"
    "(?:f|failures?|faults?|occ|1)?"
)
_REPAIR = "(?:(?:mean|average|avg)?(?:(?:timeto)?repair(?:time|duration)?|outageduration)r?|mttr)"
_YEAR, _KM = "(?:(?:per)?(?:years?|yrs?|y|annum)1?|(?:per|1)a)", "(?:per)?km1?"
_EMERGENCY = "emerg(?:ency)?|shortt(?:erm|ime)|contingency"
# Headings without punctuation or letter case.
_HEADINGS = {
    "customers": "(?:(?:total)?(?:n|no|nr|num|number)?(?:of)?(?:customers|consumers|client[es]s?)"
    "(?:served)?|(?:n|no|nr|num|number)(?:of)?cust(?:omer)?s?|(?:customer|cust)s?count|用户数)",
    "failures_per_year": f"{_FAILURES}{_YEAR}|annual{_FAILURES}",
    "failures_per_km": f"{_FAILURES}(?:{_KM}(?:and)?(?:{_YEAR})?|{_YEAR}{_KM})",
    "repair_h": f"(?:{_REPAIR}|r)(?:in)?(?:h|hrs?|hours?)|(?:hrs|hours)torepair",
    "repair_min": f"{_REPAIR}(?:in)?(?:mins?|minutes)",
    "device": "(?:protective|protection|switching)?(?:device|equipment)(?:type)?"
    "|protection(?:type)?|(?:switch)?type",
}
_EMERGENCY_RATING = re.compile(
    f"(?:(?:{_EMERGENCY})(?:rating|limit|capacity|ampacity|current)?|(?:rating|[is]|[is]max)"
    f"(?:{_EMERGENCY})|ratec)(?:in)?(?P<unit>ka|[km]va|a|amps?|amperes?)"
)
_WITHOUT_UNIT = {
    _FAILURES: "failures_per_year` or `failures_per_km",
    _REPAIR: "repair_h",
    "(?:line|branch|section)?length": "length_km",
}
_DEVICES = {
    "breaker": "(?:circuit|feeder)?breaker|v?cb|brk|bkr|relay|disjuntor",
    "recloser": "(?:auto(?:matic)?)?(?:circuit)?reclos[eo]r|rec|rcl|acr|religador",
    "fuse": "fused?(?:cutout|switch)?|fu|cutout|fusible|fusivel",
    # These clear no fault.
    "": "(?:tie|load(?:break)?|manual|remote|disconnect(?:ing)?)?(?:switch)?|sw|lbs|ls|ds|nop?|nc|0"
    "|disconnector|isolator|sectionali[sz](?:er|ing)(?:switch)?|(?:tie|overhead)?line|cable"
    "|transformer|regulator",
}
_NOT_KNOWN = {"na", "nan", "none", "null", "unknown"}


class Descriptions:
    """A bad cell is an error under our own name for its column, and else a warning."""

    def __init__(self, layout: Layout) -> None:
        self._layout, self._table = layout, layout.table
        self._faults: dict[int, list[Diagnostic]] = {}
        wanted = DESCRIPTIONS if layout.kind == "branches" else ("customers",)
        self.columns = {name: layout.used[name] for name in wanted if name in layout.used}
        taken = {*layout.given, *(column.place for column in layout.used.values())}
        self._free = [place for place in self._table.columns if place not in taken]
        for place in self._free:
            meaning = self._meaning(place)
            if meaning and meaning.quantity in wanted and self._fits(place, meaning):
                self.columns.setdefault(meaning.quantity, Column(place, meaning))

    def customers(self, row: Row) -> int | None:
        count = self._value(row, "customers")
        return None if count is None else int(count)

    def of_branch(self, row: Row, kva_per_unit: dict[str, float]) -> dict[str, Any]:
        """Return fields of a `Branch`. `kva_per_unit` converts each base unit of a rating."""
        values = {name: self._value(row, name) for name in self.columns if name != "customers"}
        length_km, per_km, minutes = map(values.get, ("length", "failures_per_km", "repair_min"))
        fields = {
            "length_km": length_km,
            "failures_per_year": None if per_km is None else length_km and per_km * length_km,
            "repair_h": minutes and minutes / 60,
            "protection": values.get("device") or "",
        }
        fields |= {k: values[k] for k in fields if values.get(k) is not None}
        if (rating := values.get("emergency")) and (unit := self.columns["emergency"].meaning.unit):
            fields["emergency_kva"] = rating * kva_per_unit[unit.base]
        return fields

    def notes(self) -> Iterator[Diagnostic]:
        table = self._table
        for first, *others in self._faults.values():
            lines = listing(fault.span.line for fault in others)
            message = f"{first.message}: it is left out" + f", like row {lines}" * bool(others)
            yield Diagnostic(Code.ELECTRICAL_DATA_UNUSED, first.span, message, first.help)
        if "failures_per_km" in self.columns and "length" not in self.columns:
            title = table.title(self.columns["failures_per_km"].place)
            message = f"{title} is per km, and no column is known to be the length: it is not used"
            yield Diagnostic(Code.ELECTRICAL_DATA_UNUSED, table.span, message)
        for place in self._free if self._layout.kind == "branches" else ():
            for pattern, name in _WITHOUT_UNIT.items():
                if re.fullmatch(pattern, letters(table.headings[place].text)):
                    message = f"{table.title(place)} has no unit, so it is not used"
                    help = f"for reliability, head it `{name}`, or say so in `columns`"
                    if self._meaning(place) is None:
                        yield Diagnostic(Code.TABLE_UNDERSTOOD, table.span, message, help)

    def _meaning(self, place: int) -> Meaning | None:
        if spare := self._layout.spare.get(place):
            return spare if spare.unit else None
        heading = letters(self._table.headings[place].text)
        if (found := _EMERGENCY_RATING.fullmatch(heading)) and "rating" in self._layout.used:
            return MEANINGS[f"emergency_{UNIT_BY_LETTERS[found['unit']].name}"]
        names = (name for name, pattern in _HEADINGS.items() if re.fullmatch(pattern, heading))
        return next(map(Meaning, names), None)

    def _fits(self, place: int, meaning: Meaning) -> bool:
        """`Customers` may head their names, and `Device` or `Type` nearly anything."""
        layout = self._layout
        if meaning.quantity == "customers" and layout.kind == "branches" and not layout.has_loads:
            return False
        fits = {"device": _device, "customers": is_figure}.get(meaning.quantity)
        is_ours = self._table.headings[place].text == str(meaning)
        return is_ours or not fits or any(map(fits, guesses.sample(self._table, place)))

    def _value(self, row: Row, quantity: str) -> Any:
        if quantity not in self.columns:
            return None
        place, meaning = self.columns[quantity]
        if is_blank(cell := row.cell(place)) or letters(cell) in _NOT_KNOWN:
            return None
        try:
            return self._parsed(row, place, meaning)
        except InputError as error:
            # Many tables have lengths only as a remark.
            is_ours = self._table.headings[place].text.lower() == str(meaning) != "length_km"
            if is_ours or place in self._layout.given:
                raise
            self._faults.setdefault(place, []).append(error.diagnostics[0])
            return None

    def _parsed(self, row: Row, place: int, meaning: Meaning) -> float | str:
        table, cell = self._table, row.cell(place)
        if meaning.quantity == "device":
            if (device := _device(cell)) is None:
                problem = f"must be `breaker`, `recloser`, `fuse` or empty, not `{cell}`"
                raise table.cell_fault(row, place, problem)
            return device
        if (value := table.number(row, place)) < 0:
            raise table.cell_fault(row, place, "is negative")
        if meaning.quantity == "customers" and not (value.is_integer() and value < 1e9):
            raise table.cell_fault(row, place, f"must be a count, not `{cell}`")
        return meaning.unit.convert(value) if meaning.unit else value


def _device(cell: str) -> str | None:
    word = letters(cell)
    return next((name for name, words in _DEVICES.items() if re.fullmatch(words, word)), None)
