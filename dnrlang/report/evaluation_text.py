"""`dnrc eval`, in words."""

from collections.abc import Iterator

from dnrlang.diagnostics import listing
from dnrlang.diagnostics.messages import printable
from dnrlang.diagnostics.wording import figure
from dnrlang.measures.table import MEASURES
from dnrlang.plan.evaluation import Evaluation
from dnrlang.powerflow.flow import NON_CONVERGENCE_HELP, finite
from dnrlang.report.text import breach_rows, table


def evaluation_text(result: Evaluation) -> str:
    rows = [("loss", f"{figure(finite(result.flow.loss_kw))} kW")]
    if result.mean_loss_kw is not None:
        rows.append(("loss at `loads`", f"{result.mean_loss_kw:.2f} kW"))
    if result.energy_kwh is not None:
        rows.append(("energy lost", f"{result.energy_kwh:.0f} kWh"))
    rows.append(("load served", f"{figure(result.load_kw)} kW"))
    if result.unserved_kw:
        rows.append(("without supply", f"{result.unserved_kw:.2f} kW"))
    faults = f"no: {result.loops} loop(s), {len(result.unsupplied)} without supply"
    rows += [
        ("lowest voltage", f"{figure(finite(result.flow.min_voltage_pu), 4)} pu"),
        *(
            (measure.title, measure.text(value, result.currency))
            for measure in MEASURES.values()
            if measure.name not in ("loss", "min_voltage", "operations")
            and (value := result.figures.measures.get(measure.key)) is not None
        ),
        ("radial", "yes" if result.is_radial else faults),
        ("open", listing(result.open, 60) or "none"),
    ]
    for place, text in enumerate(breach_rows(result.breaches)):
        rows.append(("" if place else "LIMITS BROKEN", text))
    for place, text in enumerate(breach_rows(result.figures.existing_breaches)):
        rows.append(("" if place else "tolerated", text))
    return "\n".join(table(rows, ""))


def evaluation_remarks(result: Evaluation) -> Iterator[str]:
    if result.unsupplied:
        names = printable(listing(result.unsupplied))
        yield f"warning: no supply reaches {names}, so the loss is too low"
    if result.failure:
        yield f"warning: {printable(result.failure)}"
    elif not (result.converged and result.flow.converged):
        yield f"warning: the power flow does not converge; {NON_CONVERGENCE_HELP}"
    yield from (f"note: {printable(remark)}" for remark in result.remarks)
