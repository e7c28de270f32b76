"""A run as a workbook. Figures are numbers, and all text stays text."""

import io
from collections.abc import Iterator, Sequence

import xlsxwriter

from dnrlang.diagnostics.messages import printable
from dnrlang.measures.table import MEASURES
from dnrlang.report.run_tables import Row, assumed, breach_cells, feeder_pairs, yearly_saving
from dnrlang.results.order import actions_of
from dnrlang.results.records import Feeder
from dnrlang.results.run import RunResult
from dnrlang.results.table import trial_rows
from dnrlang.store.folder import StoredRun

_UNITS = {"_kw": "kW", "_kwh": "kWh", "_pu": "pu", "_percent": "%", "_h": "h", "_a": "A"}
_WIDEST_COLUMN = 70


def workbook_bytes(stored: StoredRun, run: RunResult, trials: Sequence[RunResult]) -> bytes:
    sheets: dict[str, Sequence[Sequence[object]]] = {
        "Summary": list(_summary(stored, run)),
        "Order": list(_order(run)),
        "Feeders": list(_feeders(run)),
        "Breaches": list(_breaches(run)),
    }
    if len(trials) > 1:
        sheets["Table"] = trial_rows(trials)
    data = io.BytesIO()
    with xlsxwriter.Workbook(data, {"in_memory": True}) as book:
        bold, text = book.add_format({"bold": True}), book.add_format({"num_format": "@"})
        figures = [book.add_format({"num_format": x}) for x in ("0.0000", "#,##0.00")]
        for title, (keys, *rows) in sheets.items():
            sheet, header = book.add_worksheet(title), [_heading(str(key)) for key in keys]
            sheet.freeze_panes(1, 0)
            sheet.repeat_rows(0)
            sheet.set_landscape()
            sheet.fit_to_pages(1, 0)
            for column, cells in enumerate(zip(header, *rows)):
                width = max(len(cell) if isinstance(cell, str) else 12 for cell in cells)
                sheet.set_column(column, column, min(width, _WIDEST_COLUMN) + 2)
                for row, cell in enumerate(cells):
                    if isinstance(cell, str):
                        sheet.write_string(row, column, printable(cell), text if row else bold)
                    elif isinstance(cell, float) and not cell.is_integer():
                        sheet.write_number(row, column, cell, figures[abs(cell) >= 10])
                    else:
                        sheet.write(row, column, cell)
    return data.getvalue()


def _heading(key: str) -> str:
    stem, _, last = key.rpartition("_")
    unit = _UNITS.get(f"_{last}") if stem else None
    words = (stem if unit else key).replace("_", " ")
    return words[:1].upper() + words[1:] + (f" ({unit})" if unit else "")


def _summary(stored: StoredRun, run: RunResult) -> Iterator[Row]:
    yield "figure", "before", "after", "unit or text"
    for measure in dict.fromkeys([*MEASURES.values(), run.objective_measure]):
        if (after := run.figure(measure.name)) is not None:
            before = run.default_measures.get(measure.key)
            yield measure.title, before, after, measure.unit.format(currency=run.currency)
    others = {
        "energy lost": (run.default_energy_kwh, run.energy_kwh, "kWh"),
        "load served": (run.default_load_kw, run.load_kw, "kW"),
        "load without supply": (None, run.unserved_kw, "kW"),
        "lowest voltage from 1 kV": (run.default_min_mv_voltage_pu, run.min_mv_voltage_pu, "pu"),
        "yearly saving": (None, yearly_saving(run), run.currency),
    }
    yield from ((title, *cells) for title, cells in others.items() if cells[1] is not None)
    yield from (
        (_heading(key).lower().replace("kw", "kW"), None, value, "")
        for key, value in run.restoration or ()
    )
    texts = [("run", run.id), *assumed(stored.trial.point.settings).items()]
    texts += (("LIMIT BROKEN", text) for text in run.violations)
    texts += (("warning", text) for text in run.warnings)
    texts += (("assuming", text) for text in run.assumptions)
    yield from ((title, None, None, text) for title, text in texts)


def _order(run: RunResult) -> Iterator[Row]:
    figures = "loss_kw", "gain_kw", "min_voltage_pu", "loop_current_a", "yearly_saving"
    yield "step", "action", "switch", "id", "from_bus", "to_bus", "remarks", *figures
    for step, action, switch, remarks, ends in actions_of(run):
        buses = map(run.named_bus, run.switch_buses.get(switch, ("", "")))
        after = (getattr(ends, key, None) for key in figures)
        yield step, action.capitalize(), run.named(switch), switch, *buses, remarks, *after


def _feeders(run: RunResult) -> Iterator[Row]:
    keys = [key for key in Feeder.model_fields if key != "head"]
    yield "feeder", *(f"{when}: {key}" for key in keys for when in ("before", "after"))
    for name, *states in feeder_pairs(run):
        yield name, *(getattr(each, key, None) for key in keys for each in states)


def _breaches(run: RunResult) -> Iterator[Row]:
    yield "limit", "where", "value", "bound", "unit", "kind"
    for kind, breaches in ("broken", run.breaches), ("existing, tolerated", run.existing_breaches):
        yield from ((*breach_cells(run, each), kind) for each in breaches)
