import dataclasses
import math
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest
from helpers import CASES
from random_grids import CHANCES, all_flows, context_of, optimum_kw, problem_in, random_problem

from dnrlang.bound.arcs import Arcs
from dnrlang.bound.branch_and_cut import prove
from dnrlang.bound.relaxation import Relaxation
from dnrlang.bound.solver import ScipSolver
from dnrlang.network.branch_flow import NotCoveredError
from dnrlang.powerflow.balanced.branch_flow import branch_flow_data
from dnrlang.powerflow.flow import DIVERGED
from dnrlang.problem.limits import OperatingLimits


def data_of(problem):
    return branch_flow_data(problem.graph, problem.graph.network.model)


def proof_of(session, **options):
    options = {"gap_percent": 0.01, "time_s": 200, "report": lambda _: None} | options
    return prove(session.solutions, data_of(session.problem), **options)


def case(name, **limits):
    return dataclasses.replace(problem_in(CASES / name), limits=OperatingLimits(**limits))


def matpower(buses, branches, generators=""):
    """Bus 1 is the source. A branch is from, to, r, x, ratio and status."""
    rows = [f"{k} {kind} {p} {q} 0 0 1 1 0 11" for k, (kind, p, q) in enumerate(buses, 1)]
    lines = [f"{a} {b} {r} {x} 0 0 0 0 {tap} 0 {on}" for a, b, r, x, tap, on in branches]
    Path("case.m").write_text(
        f"function mpc = case\nmpc.baseMVA = 10;\nmpc.bus = [{';'.join(rows)}];\n"
        f"mpc.gen = [1 0 0 9 -9 1 10 1;{generators}];\nmpc.branch = [{';'.join(lines)}];\n"
    )
    return problem_in("case.m")


def check_against_brute_force(problem, flows):
    reports, best_kw = [], optimum_kw(problem, flows)
    proof = proof_of(context_of(problem), report=reports.append)
    assert all(report.lower_bound_kw <= best_kw for report in reports)
    assert (proof.infeasible, proof.proven) == (best_kw == math.inf, best_kw < math.inf)
    if proof.proven:
        assert proof.lower_bound_kw <= best_kw <= proof.loss_kw + 1e-6
        assert proof.lower_bound_kw >= 0.9999 * proof.loss_kw
    return proof


@pytest.mark.parametrize("seed", range(20, 28))
def test_the_bound_never_exceeds_the_optimum_and_a_proof_meets_it(seed):
    check_against_brute_force(*random_problem(seed))


@pytest.mark.parametrize("feature", CHANCES)
def test_no_configuration_is_lost_from_the_relaxation(feature):
    """With the cutoff just above the third best loss, SCIP must come up with all three."""
    problem, flows = random_problem(3, features={feature, "generation"})
    kept = [c for c in flows if optimum_kw(problem, {c: flows[c]}) < math.inf]
    best = sorted(kept, key=lambda c: flows[c].loss_kw)[:3]
    # Without ideal switches the oracle is good to more digits than this.
    ceiling_kw = flows[best[-1]].loss_kw + 0.002
    relaxation = Relaxation(problem, Arcs(problem, data_of(problem)), ceiling_kw, lambda: None)
    assert set(best) <= set(ScipSolver(relaxation, ceiling_kw).configurations(200, cpu_clock=True))


def test_the_published_optimum_of_ieee33_is_proven_in_silence(capfd):
    session = context_of(case("ieee33"))
    proof = proof_of(session)
    assert (proof.ending, proof.assumptions) == ("proven_optimal", ())
    assert proof.loss_kw == session.solutions.best.flow.loss_kw == pytest.approx(139.55, abs=0.01)
    assert 139.53 < proof.lower_bound_kw < proof.loss_kw
    assert session.solutions.solves < 20  # of 50,751
    assert capfd.readouterr() == ("", "")


def test_a_gap_of_zero_is_closed():
    proof = proof_of(context_of(case("civanlar16")), gap_percent=0)
    assert proof.proven
    assert proof.lower_bound_kw == proof.loss_kw == pytest.approx(466.13, abs=0.01)


def test_an_incumbent_that_breaks_a_limit_is_no_cutoff():
    # The best configuration has 0.9378 pu. Another has 0.9413 pu, at 139.98 kW.
    session = context_of(case("ieee33", min_voltage_pu=0.94))
    session.solutions.get(session.problem.graph.links_of(["7", "9", "14", "32", "37"]))
    proof = proof_of(session)
    assert proof.proven
    assert proof.lower_bound_kw == pytest.approx(139.97, abs=0.01)


@pytest.mark.parametrize("limits", [{"min_voltage_pu": 0.95}, {"max_voltage_pu": 0.99}])
def test_limits_that_nothing_keeps_are_proven_infeasible(limits):
    session = context_of(case("ieee33", **limits))
    proof = proof_of(session)
    assert (proof.infeasible, proof.proven, proof.lower_bound_kw) == (True, False, None)
    assert session.solutions.solves < 20


def test_a_ring_that_feeds_itself_is_no_configuration():
    buses = [(3, 0, 0), (1, 1, 0.2), (1, 0.5, 0), (1, 0.5, 0), (1, 0, 0)]
    lines = [(1, 2, 1), (2, 3, 1), (3, 4, 1), (4, 5, 1), (5, 3, 0), (2, 4, 0), (1, 5, 0)]
    branches = [(a, b, 0.5 if a < 3 < a + b else 0.01, 0.01, 0, on) for a, b, on in lines]
    problem = matpower(buses, branches, "5 1.01 0.01 9 -9 1 10 1")
    assert check_against_brute_force(problem, all_flows(problem)).proven


def test_a_network_without_load_has_nothing_to_prove():
    branches = [(1, 2, 0.1, 0.1, 0, 1), (2, 3, 0.1, 0.1, 0, 1), (1, 3, 0.1, 0.1, 0, 0)]
    proof = proof_of(context_of(matpower([(3, 0, 0), (1, 0, 0), (1, 0, 0)], branches)))
    assert proof.proven
    assert proof.lower_bound_kw == pytest.approx(0, abs=1e-6)


def test_a_cap_on_the_voltage_is_stated_where_none_follows():
    buses = [(3, 0, 0), (1, 1, 0.2), (1, 1, 0.5), (1, 0.5, 0)]
    branches = [(1, 2, 0, -0.02, 0, 1), (2, 3, 0.1, 0.1, 0, 1), (3, 4, 0.1, 0.1, 0, 1)]
    problem = matpower(buses, [*branches, (1, 4, 0.1, 0.1, 0, 0)])
    proof = check_against_brute_force(problem, all_flows(problem))
    assert proof.assumptions == ("No bus is above 2 pu.",)
    banded = dataclasses.replace(problem, limits=OperatingLimits(0.9, 1.1))
    assert proof_of(context_of(banded)).assumptions == ()


def test_parallel_transformers_on_different_taps_are_refused():
    branches = [(1, 2, 0.01, 0.1, 1.02, 1), (1, 2, 0.01, 0.1, 0.98, 1), (1, 2, 0.1, 0.1, 0, 0)]
    with pytest.raises(NotCoveredError, match=r"branches 1.* 2 differ in their ratios"):
        data_of(matpower([(3, 0, 0), (1, 1, 0)], branches))


def test_a_closed_branch_outside_the_graph_is_refused():
    graph = case("civanlar14").graph
    extra = graph.network.branches[0]._replace(id="extra", kind="split")
    network = graph.network.model_copy(update={"branches": (*graph.network.branches, extra)})
    with pytest.raises(NotCoveredError, match="branch extra closes a loop"):
        branch_flow_data(type(graph)(network), network.model)


def test_where_no_power_flow_converges_nothing_is_claimed():
    problem, _ = random_problem(0, features=set())
    proof = proof_of(context_of(problem, lambda _: DIVERGED))
    assert (proof.ending, proof.loss_kw) == ("not_converged", None)


def test_the_budgets_of_time_and_of_labels_stop_it():
    proof = proof_of(context_of(case("zhang119")), time_s=1, cpu_clock=True)
    assert (proof.ending, proof.proven) == ("time_limit", False)
    assert (proof.lower_bound_kw or 0) < 854.03
    session = context_of(case("ieee33"))
    assert (proof_of(session, last_label=2).ending, session.solutions.usable) == ("label_cap", 2)


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs a timer signal")
def test_a_signal_is_handled_at_once_and_the_bound_is_kept(capfd):
    reports, due = [], []

    def interrupt(*_):
        due.append(time.process_time())
        raise KeyboardInterrupt

    def report(proof):
        if not reports:
            due.append(time.process_time())
            signal.setitimer(signal.ITIMER_REAL, 0.3)
        reports.append(proof)

    previous = signal.signal(signal.SIGALRM, interrupt)
    try:
        with pytest.raises(KeyboardInterrupt):
            proof_of(context_of(case("mantovani136")), report=report)
    finally:
        signal.signal(signal.SIGALRM, previous)
    assert due[1] - due[0] < 1
    assert 0 < reports[0].lower_bound_kw <= reports[-1].lower_bound_kw < 280.19
    for thread in threading.enumerate():
        if thread.name == "scip":
            thread.join(30)
            assert not thread.is_alive()
    assert capfd.readouterr() == ("", "")


@pytest.mark.slow
def test_telling_what_is_covered_loads_no_solver():
    code = (
        "import sys, dnrlang.powerflow.balanced.branch_flow\n"
        "sys.exit(bool({'pyscipopt', 'numba'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
