"""The trials of a command as one table, the worst first."""

from collections.abc import Iterable, Sequence

from dnrlang.results.order import order_text
from dnrlang.results.records import LoadBalance
from dnrlang.results.run import RunResult

_DIGITS = 6


def worst_first(runs: Iterable[RunResult]) -> list[RunResult]:
    """Failed trials lead; then come the most load off, a broken limit, and the worst objective."""
    return sorted(runs, key=lambda run: run.rank._replace(is_infeasible=False), reverse=True)


def trial_rows(runs: Sequence[RunResult]) -> list[list[object]]:
    """Return a header, and a row for each trial."""
    records = list(map(_record, worst_first(runs)))
    header = list(dict.fromkeys(key for record in records[::-1] for key in record))
    return [list(header), *([record.get(key) for key in header] for record in records)]


def outage_totals(runs: Iterable[RunResult]) -> dict[str, float]:
    """Add up the load and the customers of each kind."""
    balances = [run.restoration for run in runs if run.restoration]
    keys = (key for key in LoadBalance.model_fields if key.endswith(("_kw", "_customers")))
    return {key: sum(getattr(each, key) for each in balances) for key in keys if balances}


def _record(run: RunResult) -> dict[str, object]:
    record: dict[str, object] = {"section": run.section} if run.outage else {}
    record |= {key: value for key, value in run.params.items() if key != "outage"}
    record |= {"unserved_kw": run.unserved_kw, **dict(run.restoration or ())}
    record |= {"limit": run.limit_text, "operations": run.operations, "order": order_text(run)}
    record |= {"existing_breaches": len(run.existing_breaches)}
    record |= {"loss_kw": run.loss_kw, "min_mv_voltage_pu": run.min_mv_voltage_pu}
    record |= run.measures | {"operations": run.operations}
    record |= {"branches": " ".join(run.outage)} if run.outage else {}
    record |= {key: round(x, _DIGITS) for key, x in record.items() if isinstance(x, float)}
    return record | {"run": run.id, "seed": run.seed, "status": run.status, "error": run.error}
