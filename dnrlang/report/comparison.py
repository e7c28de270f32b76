"""A comparison as a table: for the terminal, a page, a spreadsheet or LaTeX."""

import math
import re
import textwrap

from dnrlang.diagnostics.messages import printable
from dnrlang.report.scenarios import short_labels
from dnrlang.report.text import table
from dnrlang.results.comparison import TO_GOAL, Comparison, ComparisonRow
from dnrlang.tabular.text import csv_bytes

_LATEX = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", '"': "''"},
    # After `\\`, a bracket or a star would be taken for its argument.
    **{"[": "{[}", "]": "{]}", "*": "{*}"},
}


def comparison_lines(comparison: Comparison) -> list[str]:
    return [
        *textwrap.wrap(printable(caption(comparison)), 96, break_on_hyphens=False),
        *table(comparison_rows(comparison)),
    ]


def caption(comparison: Comparison) -> str:
    goal = comparison.rows[0].goal_text if comparison.goal is not None else "each row's own"
    text = f"Medians over the seeds, each with its {comparison.interval_name}. The goal is {goal}."
    if any(row.p_value is not None for row in comparison.rows):
        text += f" p: two-sided Mann-Whitney test against {comparison.against}."
    return text


def metric_title(comparison: Comparison) -> str:
    return (
        comparison.metric.replace("_", " ") if comparison.metric in TO_GOAL else comparison.metric
    )


def comparison_rows(comparison: Comparison, *, is_brief: bool = False) -> list[list[str]]:
    """Return a header and the rows. A brief table leaves out the medians beside the metric."""
    rows, records = comparison.rows, []
    is_tested = any(row.p_value is not None for row in rows)
    keys = [*(row.objective for row in rows), *rows[0].medians]
    others = dict.fromkeys(key for key in keys if any(row.medians.get(key) for row in rows))
    others.pop(comparison.metric, None)
    for row, label in zip(rows, short_labels([row.label for row in rows])):
        low, high = map(number_text, row.interval or (None, None))
        record = {"": label} | ({"goal": row.goal_text} if comparison.goal is None else {})
        record["reached"] = f"{row.reached} of {row.trials} ({row.reached / row.trials:.0%})"
        record[metric_title(comparison)] = number_text(row.median)
        record["interval"] = low if low == high else f"{low} to {high}"
        record |= (
            {"p": p_text(row, row.p_value), "Holm": p_text(row, row.p_adjusted)}
            if is_tested
            else {}
        )
        for key in () if is_brief else others:
            value = row.medians.get(key)
            record[key] = f"{value:.1f}" if key == "seconds" else number_text(value)
        records.append(record)
    return [list(records[0]), *(list(record.values()) for record in records)]


def number_text(value: float | None) -> str:
    if value is None or math.isinf(value):
        return "-" if value is None else "never"
    if abs(value) < 10:
        return f"{value:.4g}"
    return f"{value:,.2f}".removesuffix(".00") if 2 * value % 1 else f"{value:,}".removesuffix(".0")


def p_text(row: ComparisonRow, p_value: float | None) -> str:
    return "control" if row.is_control else "-" if p_value is None else f"{p_value:.2g}"


def comparison_csv(comparison: Comparison) -> bytes:
    records = [
        {"arm": row.arm, "label": row.label, **row.params, "metric": comparison.metric}
        | {"goal": row.goal, "trials": row.trials, "reached": row.reached, "median": row.median}
        | dict(zip(("interval_low", "interval_high"), row.interval or (None, None)))
        | {"against": comparison.against, "p_value": row.p_value, "p_adjusted": row.p_adjusted}
        | {f"median_{key}": value for key, value in row.medians.items()}
        for row in comparison.rows
    ]
    widest_first = sorted(records, key=len, reverse=True)
    header = list(dict.fromkeys(key for record in widest_first for key in record))
    return csv_bytes([header, *([record.get(key) for key in header] for record in records)])


def comparison_latex(comparison: Comparison) -> str:
    """It needs no package, and goes into a `table` of the paper's own."""

    def cell(text: str) -> str:
        return "".join(_LATEX.get(character, character) for character in printable(text))

    def figure(text: str) -> str:
        return re.sub(r"([0-9.]+)e([-+])0?([0-9]+)", r"$\1\\times10^{\2\3}$", cell(text))

    header, *rows = comparison_rows(comparison, is_brief=True)
    lines = [" & ".join([cell(row[0]), *map(figure, row[1:])]) + r" \\" for row in (header, *rows)]
    remarks = (f"% {printable(text)}" for text in (caption(comparison), *comparison.warnings))
    begin, rule = f"\\begin{{tabular}}{{l{'r' * (len(header) - 1)}}}", r"\hline"
    return "\n".join([*remarks, begin, rule, lines[0], rule, *lines[1:], rule, "\\end{tabular}\n"])
