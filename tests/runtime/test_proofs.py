"""`prove` as a search of a spec."""

import pytest
from helpers import compiled, journal_paths, records

import dnrlang
from dnrlang.method.searches import prove

CASE = 'network = case("civanlar14")'


@pytest.mark.parametrize("searches", ["prove", "[anneal, prove]"])
def test_the_bound_is_in_the_summary_the_json_and_expect(dnrc, spec, searches):
    path = spec(CASE, f"search = {searches}", "expect { gap <= 0.01%, lower_bound >= 466 kW }")
    outcome = dnrc("run", path, "--no-mlflow")
    assert (outcome.status, "proven optimal: lower bound 466." in outcome.out) == (0, True)
    (run,) = dnrc("runs", "--json").json
    assert run["lower_bound_kw"] <= run["loss_kw"] == pytest.approx(466.1267, abs=1e-3)
    assert run["gap_percent"] == pytest.approx(100 * (1 - run["lower_bound_kw"] / run["loss_kw"]))


def test_a_resumed_run_takes_the_outcome_from_its_journal(dnrc, search, monkeypatch):
    first = search(CASE, "search = prove")
    (path,) = journal_paths()
    path.write_text("".join(path.read_text().splitlines(keepends=True)[:-1]))
    monkeypatch.delattr(prove, "prove")
    assert dnrc("resume", "--json", "--no-mlflow").json["runs"] == [first]
    assert records(path, "bound")[-1]["ending"] == "proven_optimal"


def test_limits_that_nothing_keeps_are_proven_so(dnrc, spec):
    path = spec(CASE, "search = prove", "limits.voltage = 0.99 .. 1.05 pu")
    outcome = dnrc("run", path, "--json", "--no-mlflow")
    (run,) = outcome.json["runs"]
    assert (outcome.status, run["infeasible"], run["lower_bound_kw"]) == (1, True, None)


@pytest.mark.parametrize("line", ["outage = [5]", "limits.operations = 0", "limits.operations = 2"])
def test_it_agrees_with_exhaustive_in_an_outage_and_with_few_operations(search, line):
    run, best = (search(CASE, f"search = {name}", line) for name in ("prove", "exhaustive"))
    assert (run["proven"], run["loss_kw"]) == (True, pytest.approx(best["loss_kw"], rel=1e-4))
    assert run["lower_bound_kw"] <= best["loss_kw"]


def test_a_users_oracle_is_refused():
    with pytest.raises(dnrlang.DnrError, match="your own oracle"):
        dnrlang.run(compiled(CASE, "search = prove"), oracle=lambda *_: 1.0)
