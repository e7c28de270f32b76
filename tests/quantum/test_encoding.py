from collections import defaultdict
from itertools import product

import numpy as np
import plain
import pytest
from helpers import SPECS, case_tables, problem_of, random_network, write_network
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from registers import encoding_of

from dnrlang import InputError
from dnrlang.network.radial import all_radial, count_radial
from dnrlang.quantum import register as widths


def open_sets(problem, encoding, actions):
    configurations = map(encoding.region.configuration, encoding.decode(np.array(actions)))
    return [frozenset(map(int, problem.graph.ids(links))) for links in configurations]


def listed_aliases(encoding, row):
    boxes = encoding.aliases(row[None, :]).boxes
    stages = ([range(first, first + step * n, step) for first, step, n in box] for box in boxes)
    return sorted(actions for ranges in stages for actions in product(*ranges))


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("civanlar14", [3, 4, 4]),
        ("ieee33", [4, 3, 4, 5, 5]),
        ("ieee33_reduced", [2, 3, 4, 5, 5]),
        ("ieee69", [5, 4, 5, 6, 6]),
        ("ieee69_reduced", [3, 4, 5, 3, 6]),
    ],
)
def test_widths_are_the_papers(dnrc, name, expected):
    plan = dnrc("plan", SPECS / f"{name}.dnr", "--json").json
    assert (plan["widths"], plan["qubits"]) == (expected, sum(expected))


def test_a_quarter_of_case_4_is_one_more_than_the_papers_widths_need(dnrc):
    plan = dnrc("plan", SPECS / "ieee69.dnr", "--set", "fixed = busiest(25%)", "--json").json
    assert (len(plan["fixed"]), plan["widths"]) == (19, [3, 4, 5, 3, 5])


def test_case_1_is_coded_as_in_the_papers_figure():
    problem = problem_of('network = case("civanlar14")')
    encoding = encoding_of(problem)
    _, branches, sources = case_tables("civanlar14")
    decoded = set(open_sets(problem, encoding, encoding.actions(np.arange(2048))))
    assert len(decoded) == 190
    assert decoded == set(plain.radial_sets(branches, sources))
    firsts = open_sets(problem, encoding, [(action, 0, 0) for action in range(1, 6)])
    assert [min(opened) for opened in firsts] == [8, 6, 5, 1, 2]
    row = encoding.region.row(problem.graph.links_of(["8", "15", "16"]))
    assert listed_aliases(encoding, row) == [(1, 0, 0), (6, 0, 0)]


@settings(max_examples=40)
@given(
    st.integers(0, 10**6), st.integers(1, 3), st.sets(st.integers(1, 8), max_size=5), st.randoms()
)
def test_any_code_decodes_as_algorithm_1_to_a_radial_network(seed, sources, fixed, random):
    buses, branches, sources = random_network(seed, buses=14, ties=4, sources=sources)
    try:
        problem = problem_of(write_network("net", buses, branches, sources), f"fixed = {[*fixed]}")
    except InputError:
        assume(False)
    ties = random.sample([branch[0] for branch in branches if branch[5]], 4)
    encoding = encoding_of(problem, [problem.graph.find(str(tie)) for tie in ties])
    assert encoding.register.widths == plain.widths(branches, sources, ties, fixed)
    codes = np.array([random.getrandbits(encoding.register.qubits) for _ in range(25)])
    actions = encoding.actions(codes)
    for own, opened in zip(actions, open_sets(problem, encoding, actions)):
        assert plain.is_radial(branches, sources, opened)
        assert opened == plain.decode(branches, sources, ties, own, fixed)


@pytest.mark.parametrize("seed", range(6))
def test_alias_sets_and_counts_equal_brute_force(seed):
    buses, branches, sources = random_network(seed, buses=11, ties=4, sources=1 + seed % 2)
    fixed = {2, 3, 5} if seed > 2 else set()
    problem = problem_of(write_network("net", buses, branches, sources), f"fixed = {[*fixed]}")
    encoding = encoding_of(problem)
    actions = plain.all_actions(encoding.register.widths)
    by_row = defaultdict(list)
    for own, row in zip(actions.tolist(), encoding.decode(actions).tolist()):
        by_row[tuple(row)].append(tuple(own))
    for row, aliases in by_row.items():
        assert listed_aliases(encoding, np.array(row)) == sorted(aliases)
    expected = [opened for opened in plain.radial_sets(branches, sources) if not opened & fixed]
    parts = problem.graph, problem.start, problem.movable
    listed = [sorted(map(int, problem.graph.ids(links))) for links in all_radial(*parts)]
    assert sorted(listed) == sorted(map(sorted, expected))
    assert count_radial(*parts) == len(by_row) == len(expected)


def test_a_forward_pass_that_is_cut_short_gives_upper_bounds(monkeypatch):
    problem = problem_of('network = case("ieee69")')
    monkeypatch.setattr(widths, "_MAX_LOOPS_HELD", 5)
    register = encoding_of(problem).register
    assert not register.is_tight
    assert all(
        bound >= width for bound, width in zip(register.widths, (5, 4, 5, 6, 6), strict=True)
    )
