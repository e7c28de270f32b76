"""A run as a workbook. Figures are numbers, and all text stays text."""

import io
from collections.abc import Iterator, Sequence

import xlsxwriter

from dnrlang.diagnostics.messages import printable
from dnrlang.measures.loss import OPERATIONS
from dnrlang.measures.table import MEASURES
from dnrlang.report.run_tables import Row, assumed, breach_cells, feeder_pairs, yearly_saving
from dnrlang.results.order import actions_of
from dnrlang.results.records import Feeder
from dnrlang.results.run import RunResult
from dnrlang.results.table import trial_rows
from dnrlang.store.folder import StoredRun

_UNITS = {"_kw": "kW", "_kwh": "kWh", "_pu": "pu", "_percent": "%", "_h": "h", "_a": "A"}
_ACRONYMS = "mv", "ens", "saidi", "saifi"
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
        styles = {"text": "@", "fine": "0.0000", "figure": "#,##0.00", "whole": "General"}
        formats = {
            name: book.add_format({"num_format": code, "valign": "top", "text_wrap": True})
            for name, code in styles.items()
        }
        bold = book.add_format({"bold": True, "bottom": 1})
        for title, (keys, *rows) in sheets.items():
            sheet, header = book.add_worksheet(title), [_heading(str(key)) for key in keys]
            sheet.freeze_panes(1, 0)
            sheet.repeat_rows(0)
            sheet.set_landscape()
            sheet.fit_to_pages(1, 0)
            sheet.ignore_errors({"number_stored_as_text": "A1:XFD1048576"})  # as names often are
            for column, cells in enumerate(zip(header, *rows)):
                width = max(len(cell) if isinstance(cell, str) else 12 for cell in cells)
                sheet.set_column(column, column, min(width, _WIDEST_COLUMN) + 2)
                sheet.write_string(0, column, printable(header[column]), bold)
                for row, cell in enumerate(cells[1:], 1):
                    if isinstance(cell, str):
                        sheet.write_string(row, column, printable(cell), formats["text"])
                    elif isinstance(cell, float):
                        is_fine = "(pu)" in cells[0] or "pu" in rows[row - 1] or 0 < abs(cell) < 1
                        sheet.write(row, column, cell, formats["fine" if is_fine else "figure"])
                    elif cell is not None:
                        sheet.write(row, column, cell, formats["whole"])
            if title == "Table":
                sheet.autofilter(0, 0, len(rows), len(keys) - 1)
                # The other sheets are of one outage, which must not pass for the whole study.
                if len({tuple(each.outage) for each in trials}) > 1:
                    sheet.activate()
    return data.getvalue()


def _heading(key: str) -> str:
    stem, _, last = key.rpartition("_")
    unit = _UNITS.get(f"_{last}") if stem else None
    words = " ".join(x.upper() if x in _ACRONYMS else x for x in (stem if unit else key).split("_"))
    return words[:1].upper() + words[1:] + (f" ({unit})" if unit else "")


def _summary(stored: StoredRun, run: RunResult) -> Iterator[Row]:
    yield "figure", "before", "after", "unit or text"
    if run.outage:
        yield "outage", None, None, ", ".join(map(run.named, run.outage))
    yield "operations", None, run.operations, ""
    for measure in dict.fromkeys([*MEASURES.values(), run.objective_measure]):
        if measure is not OPERATIONS and (after := run.figure(measure.name)) is not None:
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
    for key, value in run.restoration or ():
        yield key.replace("_kw", " load").replace("_", " "), None, value, "kW" * key.endswith("_kw")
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
