"""A folder with `branches.csv`, `buses.csv` and `meta.json`."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from dnrlang.diagnostics import Code, Diagnostic, InputError, Source, Span, fault, raise_on_errors
from dnrlang.diagnostics.files import locate, read_source
from dnrlang.grid.formats.tables.table import Row, Table, clean_name
from dnrlang.grid.network import BalancedModel, Bus, BusPower, Network
from dnrlang.grid.readers.builder import MAX_NETWORK_BYTES, NetworkBuilder
from dnrlang.grid.readers.json_text import parse_json

_BUS_COLUMNS = {"bus": ("node",), "p_kw": (), "q_kvar": (), "cap_kvar": (), "x": (), "y": ()}
_BRANCH_COLUMNS = {
    "id": (),
    "from_bus": ("from",),
    "to_bus": ("to",),
    "r_ohm": ("r_ohms",),
    "x_ohm": ("x_ohms",),
    "normally_open": (),
    "switch": ("switchable",),
    "rating_a": ("max_a", "ampacity_a"),
}


def read_csv_folder(folder: Path, named_at: Span) -> tuple[Network, list[Diagnostic]]:
    meta, buses, branches = (
        read_source(locate(folder, name), max_bytes=MAX_NETWORK_BYTES // 2, named_at=named_at)
        for name in ("meta.json", "buses.csv", "branches.csv")
    )
    base_kv, sources = _read_meta(meta)
    builder = NetworkBuilder(branches.top)
    powers: dict[str, BusPower] = {}

    table = Table(buses, _BUS_COLUMNS, ("bus", "p_kw", "q_kvar"), ("p_kw", "q_kvar", "cap_kvar"))
    for row in table.rows:
        with _collecting(builder):
            name = table.name(row, "bus")
            try:
                powers[name.lower()] = _bus_power(table, row)
            finally:  # a bad figure must not make the bus unknown as well
                builder.add_bus(
                    Bus(name, any(powers.get(name.lower(), ())), _position(row)), row.span
                )
    for name in sources:
        builder.add_source(name, meta.at_text('"sources"'))

    table = Table(
        branches, _BRANCH_COLUMNS, list(_BRANCH_COLUMNS)[:6], ("r_ohm", "x_ohm", "rating_a")
    )
    for row in table.rows:
        with _collecting(builder):
            _add_branch(builder, table, row, base_kv)
    raise_on_errors(builder.diagnostics)

    for name in sources:
        powers[name.lower()] = powers[name.lower()]._replace(held_pu=1.0)
    return builder.build(
        lambda names: BalancedModel.model_construct(
            base_kv=base_kv, powers=tuple(powers[name] for name in names)
        )
    )


@contextmanager
def _collecting(builder: NetworkBuilder) -> Iterator[None]:
    """Keep a row's fault and go on to the next row."""
    try:
        yield
    except InputError as error:
        if len(error.diagnostics) > 1:  # the builder has seen enough
            raise
        builder.report(*error.diagnostics[0])


def _bus_power(table: Table, row: Row) -> BusPower:
    p_kw, q_kvar, cap_kvar = (
        table.number(row, c, blank=0.0) for c in ("p_kw", "q_kvar", "cap_kvar")
    )
    return BusPower(p_kw, q_kvar, generation_kvar=cap_kvar)


def _position(row: Row) -> tuple[float, float] | None:
    """Coordinates only serve the drawing, so they are never an error."""
    try:
        x, y = (float(row.cells.get(axis, "").replace(",", ".")) for axis in "xy")
    except ValueError:
        return None
    return (x, y) if math.isfinite(x + y) else None


def _add_branch(builder: NetworkBuilder, table: Table, row: Row, base_kv: float) -> None:
    if (rating_a := table.number(row, "rating_a", blank=0.0)) < 0:
        raise fault(Code.IMPOSSIBLE_VALUE, row.span, "`rating_a` is negative")
    is_switch = row.cells.get("switch", "").lower() == "closed" or table.flag(row, "switch")
    builder.add_branch(
        table.name(row, "id"),
        (table.name(row, "from_bus"), table.name(row, "to_bus")),
        complex(table.number(row, "r_ohm"), table.number(row, "x_ohm")) / (base_kv**2 * 1e3),
        row.span,
        is_open=table.flag(row, "normally_open"),
        kind="switch" if is_switch else "line",
        rating_kva=math.sqrt(3) * base_kv * rating_a,
    )


def _read_meta(source: Source) -> tuple[float, list[str]]:
    document = parse_json(source)
    if not isinstance(document, dict):
        document = {}
    meta = {key.strip().lower(): value for key, value in document.items()}
    example = 'for example {"base_kv": 12.66, "sources": ["1"]}'
    try:
        base_kv = float(str(meta.get("base_kv")).replace(",", "."))
    except ValueError:
        base_kv = math.nan
    if not 0.01 <= base_kv <= 2000:
        message = "`base_kv` must be the line-to-line voltage in kV, from 0.01 to 2000"
        raise fault(Code.IMPOSSIBLE_VALUE, source.at_text('"base_kv"'), message, example)
    sources = meta.get("sources")
    if isinstance(sources, str | int | float):
        sources = [sources]
    if not isinstance(sources, list) or not sources:
        message = "`sources` must list the buses that feed the network"
        raise fault(Code.MALFORMED_NETWORK, source.at_text('"sources"'), message, example)
    return base_kv, [clean_name(" ".join(str(name).split())) for name in sources]
