"""Finds what a table leaves open, and puts a guess in its place for the message to offer."""

from dnrlang.diagnostics import listing
from dnrlang.readers.tables import guesses
from dnrlang.readers.tables.captions import supplied_by
from dnrlang.readers.tables.layout import Layout
from dnrlang.readers.tables.meanings import ENDS, MEANINGS, POWERS, STATES, Meaning, understand

_NAMES = ("id", "from_bus", "to_bus", "bus")
_USUAL_POWER_FACTOR = 0.9


def find_doubts(layout: Layout, is_half: bool = False) -> None:
    """`is_half` says that the active and the reactive loads are in two tables."""
    table, used = layout.table, layout.used
    for quantity, places in layout.rivals.items():
        if quantity in used:
            titles = " and ".join(map(table.title, [used[quantity].place, *places]))
            layout.doubts.append(f"{titles} could each be `{used[quantity].meaning}`")
    if len(states := [name for name in STATES if name in used]) > 1:
        layout.doubts.append(f"{' and '.join(f'`{name}`' for name in states)} say the same thing")
        layout.used = {name: column for name, column in used.items() if name not in states[1:]}
    _check_needed(layout)
    _check_units(layout)
    _check_switch(layout)
    _check_length(layout)
    if not is_half:
        _check_loads(layout)


def _check_needed(layout: Layout) -> None:
    needed = ["from_bus", "to_bus", "r", "x"] if layout.kind == "branches" else ["bus"]
    of_buses = (*POWERS, "east", "source", "customers")
    if layout.kind == "buses" and layout.used.keys().isdisjoint(of_buses):
        needed += supplied_by(layout.table).values() or ["p", "q"]
    if not (missing := [quantity for quantity in needed if layout.place(quantity) is None]):
        return
    if layout.table.header or layout.given:
        layout.doubts.append(f"no column is known to be {listing(f'`{n}`' for n in missing)}")
    else:
        layout.doubts.append("it is a table with no header")
    _guess_places(layout, missing)
    if absent := [name for name in ("r", "x") if name in missing and name not in layout.used]:
        columns = " and ".join(f"`{name.upper()} (ohm)`" for name in absent)
        layout.doubts.append(f"no column of figures is left for it: put {columns} in the table")


def _guess_places(layout: Layout, missing: list[str]) -> None:
    """The literature's order is id, from, to, R, X, and then P and Q or the state."""
    table = layout.table
    missing = _guess_ends(layout, missing)
    free = layout.unknown_places()
    names = [place for place in free if guesses.holds_names(table, place)]
    has_room = len(free) > len(missing) and len(names) > 2 and names[2] == names[0] + 2
    if "from_bus" in missing and has_room and guesses.holds_ids(table, names[0]):
        missing = ["id"] * ("id" not in layout.used) + missing
    is_bare = layout.kind == "branches" and not layout.used
    after = layout.place("to_bus") or -1
    for quantity in missing + ["p", "q"] * is_bare:
        fits = guesses.holds_names if quantity in _NAMES else guesses.holds_figures
        places = [k for k in free if fits(table, k) and (quantity in _NAMES or k > after)]
        places = [k for k in places if guesses.headed_unit(table, k, quantity)] or places
        if quantity in ("p", "q"):
            loads = [place for place in places if guesses.has_load(table, place)]
            places = loads if loads or is_bare else places
        if places:
            layout.assume(after := places[0], Meaning(quantity))
            free.remove(after)
    if is_bare and "q" not in layout.used:
        layout.used.pop("p", None)
    for place in [k for k in free if is_bare and guesses.holds_states(table, k)][:1]:
        layout.assume(place, Meaning("status"))


def _guess_ends(layout: Layout, missing: list[str]) -> list[str]:
    """Both may be in one column, or a row may be a bus with its parent. Returns what is left."""
    if missing[:2] == [*ENDS]:
        places = [layout.place("id"), *layout.unknown_places()]
        for place in (k for k in places if k is not None and guesses.holds_pairs(layout.table, k)):
            layout.assume(place, Meaning("from_to"))
            return missing[2:]
    elif missing[0] == "to_bus":
        known = dict(layout.used.values()) | layout.spare
        for place in (k for k, meaning in known.items() if meaning.quantity == "bus"):
            layout.assume(place, Meaning("to_bus"))
            return missing[1:]
    return missing


def _check_units(layout: Layout) -> None:
    table, bare = layout.table, []
    for quantity, (place, meaning) in sorted(layout.used.items()):
        if not meaning.lacks_unit:
            continue
        guess = guesses.guess_unit(table, place, quantity, "length" in layout.used)
        partner = layout.used.get({"x": "r", "q": "p"}.get(quantity, ""))
        is_headed = guesses.headed_unit(table, place, quantity)
        alike = _alike(partner.meaning, quantity) if partner and not is_headed else None
        layout.assume(place, alike or guess)
        if understand(table.headings[place].text, layout.kind):
            bare.append(place)
    if bare:
        layout.doubts.append(f"no unit is given for {listing(map(table.title, sorted(bare)))}")


def _check_switch(layout: Layout) -> None:
    place, table = layout.place("switch"), layout.table
    if place is None or layout.is_given("switch") or layout.has_states:
        return
    cells = [cell.lower() for cell in guesses.sample(table, place)]
    if set(cells) == {"no"} and 2 * len(cells) < len(table.rows):
        layout.doubts.append(f"in {table.title(place)}, NO could be no switch, or normally open")
        layout.assume(place, Meaning("closed"))
    elif table.headings[place].text.lower() == "switch" and guesses.holds_states(table, place):
        meanings = "`switch` (1 can be operated), `closed` or `normally_open`"
        layout.doubts.append(f"{table.title(place)} could be {meanings}")


def _check_length(layout: Layout) -> None:
    table = layout.table
    per_length = [name for name in "rx" if layout.base_unit(name) == "ohm_per_km"]
    if not per_length or "length" in layout.used:
        return
    title = table.title(layout.used[per_length[0]].place)
    question = f"{title} is per length, and no column is known to be the length"
    if free := [k for k in layout.unknown_places() if guesses.holds_figures(table, k)]:
        layout.doubts.append(question)
        layout.assume(free[0], guesses.guess_unit(table, free[0], "length", True))
        return
    layout.doubts.append(f"{question}: put one in the table, unless these are ohms in all")
    for name in per_length:
        layout.assume(layout.used[name].place, MEANINGS[f"{name}_ohm"])


def _check_loads(layout: Layout) -> None:
    """A load is P with Q, or P or S with one power factor."""
    table, used = layout.table, layout.used
    if "q" in used and not layout.has_loads:
        place, meaning = used["q"]
        layout.doubts.append(f"no column is known to be the active load of {table.title(place)}")
        if place - 1 in layout.unknown_places() and (active := _alike(meaning, "p")):
            layout.assume(place - 1, guesses.headed_unit(table, place - 1, "p") or active)
        else:
            layout.assume(place, MEANINGS["cap_kvar"])
        return
    if not layout.has_loads:
        return
    place, meaning = used.get("p") or used["s"]
    rest = [name for name in ("q", "pf") if name in used] + ["s"] * ({"p", "s"} <= used.keys())
    if (
        len(rest) + bool(meaning.power_factor) > 1
        or "s" in rest
        or (rest == ["q"] and "p" not in used)
    ):
        layout.doubts.append("a load is `p` with `q`, or `p` or `s` with one power factor")
        layout.used = {name: column for name, column in used.items() if name not in rest}
        layout.assume(
            place, meaning._replace(power_factor=meaning.power_factor or _USUAL_POWER_FACTOR)
        )
    elif not rest and not meaning.power_factor:
        layout.doubts.append(f"{table.title(place)} has no reactive load or power factor beside it")
        is_next = place + 1 in layout.unknown_places() and guesses.has_load(table, place + 1)
        if is_next and meaning.quantity == "p" and (reactive := _alike(meaning, "q")):
            layout.assume(place + 1, guesses.headed_unit(table, place + 1, "q") or reactive)
        else:
            layout.assume(place, meaning._replace(power_factor=_USUAL_POWER_FACTOR))


def _alike(meaning: Meaning, quantity: str) -> Meaning | None:
    """Return a quantity on the scale of its partner: X on that of R, Q on that of P."""
    unit = meaning.unit.name if meaning.unit else ""
    unit = unit.replace("var", "w") if quantity == "p" else unit.replace("w", "var")
    return MEANINGS.get(f"{quantity}_{unit}")
