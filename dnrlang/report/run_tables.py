"""The tables of one run, for the terminal, the report and the workbook alike."""

from collections.abc import Iterator

from dnrlang.diagnostics.wording import counted, figure
from dnrlang.ir.settings import Settings, without_defaults
from dnrlang.measures.electrical import MIN_VOLTAGE
from dnrlang.measures.loss import LOSS, OPERATIONS
from dnrlang.measures.measure import Measure
from dnrlang.measures.money import YEARLY_COST
from dnrlang.measures.table import MEASURES
from dnrlang.problem.limits import Breach, named
from dnrlang.results.order import actions_of
from dnrlang.results.records import Feeder
from dnrlang.results.run import RunResult

Row = tuple[object, ...]

_ASSUMED = (
    "network",
    "loads",
    "minimize",
    "maximize",
    "limits",
    "open",
    "fixed",
    "reliability",
    "prices",
)
_FEEDER_COLUMNS = {
    "load_kw": ("load kW", 0),
    "loss_kw": ("loss kW", 2),
    "min_voltage_pu": ("lowest pu", 4),
    "max_loading_percent": ("loading %", 1),
    "customers": ("customers", 0),
}


def title_of(run: RunResult, measure: Measure) -> str:
    return "mean loss" if measure is LOSS and run.energy_kwh else measure.title


def before_and_after(run: RunResult) -> Iterator[tuple[str, str, str, str]]:
    """Yield each figure's title, its two values, and for the objective and the loss the change."""
    objective = run.objective_measure
    for measure in dict.fromkeys([objective, *MEASURES.values()]):
        before = run.default_measures.get(measure.key, getattr(run, f"default_{measure.key}", None))
        if measure is OPERATIONS or (after := run.figure(measure.name)) is None:
            continue
        if measure is YEARLY_COST and run.outage and measure is not objective:
            continue  # an outage does not last a year
        # With load off, a lower loss is no gain.
        is_compared = measure in (objective, LOSS) and not (run.outage and run.unserved_kw)
        change = f" ({after / before - 1:+.1%})" if before and is_compared else ""
        title = title_of(run, measure)
        yield title, measure.text(before, run.currency), measure.text(after, run.currency), change
        if measure is LOSS and run.energy_kwh:
            energies = (f"{figure(x, 0)} kWh" for x in (run.default_energy_kwh, run.energy_kwh))
            yield "energy lost", next(energies), next(energies), ""
        if measure is LOSS and run.load_kw is not None:
            yield "load served", LOSS.text(run.default_load_kw), LOSS.text(run.load_kw), ""
        mv_pu = run.default_min_mv_voltage_pu, run.min_mv_voltage_pu
        if measure is MIN_VOLTAGE and mv_pu[1] and abs(mv_pu[1] - after) > 1e-5:
            yield "lowest MV voltage", measure.text(mv_pu[0]), measure.text(mv_pu[1]), ""


def yearly_saving(run: RunResult) -> float | None:
    costs = [each.get(YEARLY_COST.key) for each in (run.default_measures, run.measures)]
    return None if costs[0] is None or costs[1] is None or run.outage else costs[0] - costs[1]


def restoration_rows(run: RunResult) -> Iterator[tuple[str, str]]:
    if (balance := run.restoration) is None:
        return
    for kind in "faulted", "restored", "stranded", "shed":
        load_kw, customers = (getattr(balance, f"{kind}_{x}") for x in ("kw", "customers"))
        text = f"{load_kw:,.2f} kW, {counted(customers, 'customer')}"
        if kind == "shed" and load_kw:
            text += "; proven the least" if balance.least_shed_proven else "; the least found"
        yield kind, text


def assumed(settings: Settings) -> dict[str, str]:
    """Return the settings that pose the problem, where they are given."""
    given = without_defaults(settings)
    if settings.loads and isinstance(settings.loads, tuple):
        levels = (f"{x.load_percent:g}% for {x.duration_s / 3600:,g} h" for x in settings.loads)
        given["loads"] = ", ".join(levels)
    return {path: text for path, text in given.items() if path.partition(".")[0] in _ASSUMED}


def breach_cells(run: RunResult, breach: Breach) -> tuple[str, str | None, float, float, str]:
    """Return its limit, its place as the model names it, its value, its bound and their unit."""
    units = {"voltage": "pu", "loading": "%"} | {x.name: x.unit for x in MEASURES.values()}
    unit = units.get(breach.limit, "").format(currency=run.currency)
    return breach.limit, named(run.names, breach).where, breach.value, breach.bound, unit


def feeder_pairs(run: RunResult) -> list[tuple[str, Feeder | None, Feeder | None]]:
    """Return each feeder's name with its figures before and after, the most changed first."""
    before, after = ({each.head: each for each in x} for x in (run.default_feeders, run.feeders))
    pairs = [(run.named(head), before.get(head), after.get(head)) for head in before | after]
    loads_kw = [[each.load_kw if each else 0 for each in pair[1:]] for pair in pairs]
    changes_kw = {pair[0]: abs(now - was) for pair, (was, now) in zip(pairs, loads_kw)}
    return sorted(pairs, key=lambda pair: -round(changes_kw[pair[0]], 1))


def feeder_rows(run: RunResult) -> list[Row]:
    pairs = feeder_pairs(run)
    feeders = *run.default_feeders, *run.feeders
    keys = [key for key in _FEEDER_COLUMNS if any(getattr(each, key) for each in feeders)]

    def cell(key: str, *states: Feeder | None) -> str:
        digits = _FEEDER_COLUMNS[key][1]
        return " -> ".join(figure(getattr(each, key, None), digits) for each in states)

    rows: list[Row] = [(name, *(cell(key, *states) for key in keys)) for name, *states in pairs]
    return [("feeder", *(_FEEDER_COLUMNS[key][0] for key in keys)), *rows] if rows else []


def switching_rows(run: RunResult) -> list[Row]:
    """Return one row for each action. A pair's figures stand beside its last."""
    objective = run.objective_measure
    columns = {
        "loss_kw": ("loss kW", 2),
        "gain_kw": ("gain kW", 2),
        "min_voltage_pu": ("lowest pu", 4),
    }
    if objective is not MIN_VOLTAGE:
        unit = objective.unit.format(currency=run.currency)
        columns["objective_value"] = f"{objective.title} {unit}", objective.digits
    columns["yearly_saving"] = f"{run.currency} a year", 0
    keys = [k for k in columns if any(getattr(x, k) is not None for x in run.switching_plan)]
    rows: list[Row] = [
        (
            *(each.step, f"{each.action} {run.named(each.switch)}"),
            " - ".join(map(run.named_bus, run.switch_buses.get(each.switch, ()))),
            *(figure(getattr(each.ends, k), columns[k][1]) if each.ends else "" for k in keys),
            each.remarks,
        )
        for each in actions_of(run)
    ]
    header = "step", "action", "between buses", *(columns[key][0] for key in keys), ""
    return [header, *rows] if rows else []
