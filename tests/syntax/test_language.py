import math
import os
from pathlib import Path

import pytest
from helpers import ROOT, SPECS, use
from hypothesis import given, settings
from hypothesis import strategies as st
from lark import Lark

import dnrlang
from dnrlang.diagnostics import Code, InputError, Source
from dnrlang.ir.resolved import spec_text
from dnrlang.ir.settings import flattened
from dnrlang.ir.spec import Spec
from dnrlang.plan.compiler import analyse
from dnrlang.syntax.formatter import format_source
from dnrlang.syntax.parser import GRAMMAR

BAD_SPECS = ROOT / "tests" / "diagnostics"
CASE = 'network = case("ieee33")'

# Tokens are apart, so that any gap can be widened or take a comment.
STATEMENTS = [
    'name = "a#b\\"é"',
    "seeds = [ 1 .. 3 , 7 ]",
    "fixed = [ " + " , ".join(map(str, range(1, 30))) + " , ]",
    "stages = [ 37 , 33 .. 36 ]",
    "schedule = linear ( 24 deg , target = 0.25 )",
    'backend = ionq ( "forte-1" , max_cost = 1e5 USD , '
    "tariff = tariff ( per_shot = 0.08 USD , per_job = 1 USD ) )",
    "loads = [ level ( 60 % , 5000 h ) , level ( 100 % , 3760 h ) ]",
    "budget { initial = 60 , batch = 44 , circuits = 2 , shots = [ 2000 , 500 ] }",
    "limits { voltage = 0.93 pu .. 1.05 pu , operations = 6 }",
    "window { }",
    "surrogate.scale = 0.2 MW",
    "sweep { qite { step = [ 0 , auto ] } , search = [ qite , [ anneal , descent ] ] }",
    "expect { qubits == 21 , loss <= 99.61 kW }",
    'use "std/paper"',
    "dnr 1",
    'use "std/controls"',
    'arms { a { } , b { use "std/guided" , expect { loss < 0.2 MW } , qite.step = 0 } }',
    "arms.c.sweep.qite.ridge = logspace ( 0.01 , 1 , count = 3 )",
    "sweep.qite.prune = [ 1 deg , linspace ( 0 , 0.01 rad , 2 ) ]",
    'qite.generators = [ "Y" , "xy-yx" ]',
    "surrogate.order = 1",
    "compare { metric = solves_to_goal , goal = 0.14 MW }",
]


@st.composite
def spec_texts(draw):
    chosen = draw(st.lists(st.sampled_from(STATEMENTS), unique=True, max_size=7))
    random, text = draw(st.randoms(use_true_random=True)), ""

    def line_end():
        return random.choice(["\n", "\n\n\n", f" #{len(text)} é \n", f"\n  # [{len(text)}\n"])

    for statement in [*chosen, 'network = case ( "ieee33" )']:
        depth = 0
        for token in statement.split():
            depth += (token in "([") - (token in ")]")
            may_break = depth or token in "{,"
            text += token + (
                line_end() if may_break and random.random() < 0.1 else random.choice(" \t")
            )
        text += random.choice([line_end(), ","])
    return text


def meaning(text):
    spec = Spec(Source("s.dnr", text), Path("s.dnr").resolve())
    assert not spec.faults
    checks = [
        (point.params.get("arm"), {k: [x[:2] for x in xs] for k, xs in point.layer.checks.items()})
        for point in spec.points
    ]
    return spec.name, spec.seeds, checks, [point.settings for point in spec.points], spec.compare


def comments(text):
    return [
        line.replace('"a#b', "").partition("#")[2].strip()
        for line in text.split("\n")
        if "#" in line.replace('"a#b', "")
    ]


@settings(max_examples=200)
@given(spec_texts())
def test_formatting_keeps_meaning_and_comments_and_is_stable(text):
    formatted = format_source(Source("s.dnr", text))
    assert meaning(formatted) == meaning(text)
    assert comments(formatted) == comments(text)
    assert format_source(Source("s.dnr", formatted)) == formatted


@settings(max_examples=60)
@given(spec_texts())
def test_printed_settings_read_back_the_same(text):
    original = meaning(text)[3][0]
    printed = (
        f"{path} = {value}" for path, value in flattened(original).items() if value != "none"
    )
    assert meaning("\n".join(printed))[3] == [original]


@settings(max_examples=60)
@given(spec_texts())
def test_a_resolved_spec_means_the_same_without_any_use(text):
    resolved = spec_text(Spec(Source("s.dnr", text), Path("s.dnr").resolve()))
    assert "use " not in resolved
    assert meaning(resolved) == meaning(text)


PIECES = [
    *'{}[](),="#.%-\n\\ 09é\0',
    "..",
    "==",
    "1e999",
    "9" * 400,
    "use",
    "sweep",
    "arms",
    "none",
    "auto",
    "kW",
    "[]",
    "",
]


@settings(max_examples=500)
@given(
    spec_texts(),
    st.lists(st.tuples(st.floats(0, 1), st.integers(0, 6), st.sampled_from(PIECES)), max_size=4),
)
def test_a_mutated_spec_gives_diagnostics_and_never_an_exception(text, mutations):
    for place, length, piece in mutations:
        start = int(place * len(text))
        text = text[:start] + piece + text[start + length :]
    plan, diagnostics, _ = analyse(Spec(Source("s.dnr", text), Path("s.dnr").resolve()))
    assert plan or any(found.severity == "error" for found in diagnostics)
    for found in diagnostics:
        assert found.code.id in str(found)
        assert 1 <= found.span.line <= len(found.span.source.lines)


def test_the_grammar_has_no_conflict(caplog):
    with caplog.at_level("DEBUG", logger="lark"):
        Lark(GRAMMAR.read_text(), parser="lalr", lexer="basic", debug=True)
    assert "conflict" not in caplog.text.lower()


@pytest.mark.parametrize("code", list(Code), ids=lambda code: code.id)
def test_each_code_has_a_spec_with_its_exact_output(dnrc, monkeypatch, code):
    """With UPDATE_EXPECTED=1 this writes the output, to be reviewed in the diff."""
    from dnrlang.plan import lint
    from dnrlang.syntax import parser

    monkeypatch.chdir(BAD_SPECS)
    monkeypatch.setattr(lint, "_memory_bytes", lambda: 16 * 10**9)
    if code is Code.FILE_TOO_LARGE:
        monkeypatch.setattr(parser, "MAX_SPEC_BYTES", 100)
    outcome = dnrc("lint", f"{code.id}.dnr", "--plugin", "broken.py")
    expected = Path(f"{code.id}.txt")
    if os.environ.get("UPDATE_EXPECTED"):
        expected.write_text(outcome.err, encoding="utf-8")
    assert outcome.err == expected.read_text(encoding="utf-8")
    assert f"{code.severity}[{code.id}]" in outcome.err
    assert outcome.status == (code.severity == "error")
    assert code.explanation in dnrc("explain", code.id.lower()).out
    if code.severity == "error":
        assert dnrc("run", f"{code.id}.dnr").status == 2


def test_every_fault_is_found_in_one_pass(dnrc, spec):
    lines = (
        CASE,
        "budgte { }",
        "seeds = [1, 2",
        "qite { step 3, ridge = -1 }",
        "fixed = [99, 33]",
        "}",
    )
    found = dnrc("lint", spec(*lines, "schedule = linear(1 kW, 50 deg)"), "--json").json
    assert [(each["line"], each["column"], each["code"][3:]) for each in found] == [
        (2, 1, "201"),
        (3, 9, "104"),
        (4, 13, "104"),
        (4, 24, "205"),
        (5, 10, "311"),
        (5, 14, "312"),
        (6, 1, "104"),
        (7, 19, "204"),
        (7, 25, "205"),
    ]


@pytest.mark.parametrize(
    "data",
    [
        bytes(range(256)),
        b"#" * 300_000,
        b"seeds = " + b"[" * 100_000,
        b"a {" * 50_000,
        b"seeds = 1..1000000000000",
        b"fixed = [" + b"1..99999," * 20_000 + b"]",
        b"seeds = " + b"9" * 10_000,
        b"? " * 100_000,
    ],
    ids=len,
)
def test_absurd_input_is_refused(dnrc, data):
    Path("bad.dnr").write_bytes(CASE.encode() + b"\n" + data)
    outcome = dnrc("plan", "bad.dnr")
    assert outcome.status == 2
    assert "--> bad.dnr:" in outcome.err
    assert len(outcome.err) < 5000


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_any_usual_encoding_reads_like_a_clean_file(encoding):
    Path("s.dnr").write_bytes(f'# Süd\r\nname = "Süd €"\r\n{CASE}\r\n'.encode(encoding))
    assert dnrlang.load("s.dnr").name == "Süd €"


def test_a_using_file_and_overrides_win_key_by_key(dnrc, spec):
    spec(
        CASE,
        "budget { initial = 5, batch = 6 }",
        "sweep { qite.step = [1, 2] }",
        name="lib/base.dnr",
    )
    path = spec(
        'use "std/paper"', "budget.batch = 7", 'use "lib/base.dnr"', "schedule = constant(45 deg)"
    )
    plan = dnrc("plan", path, "--resolved", "--json", "--set", "qite.step=3").json
    resolved = {key: tuple(entry.values()) for key, entry in plan["resolved"].items()}
    assert len(plan["trials"]) == 1
    assert resolved["budget.initial"] == ("5", "lib/base.dnr:2")
    assert resolved["budget.batch"] == ("7", "study.dnr:2")
    assert resolved["budget.shots"] == ("2000", "default")
    assert resolved["qite.step"] == ("3", "--set")
    assert resolved["qite.ridge"][1].startswith("std/paper:")
    assert resolved["schedule"][0] == f"constant({math.pi / 4} rad)"


def test_fmt_checks_shows_and_writes(dnrc, spec):
    path = spec("", 'network=case( "ieee33" ),seeds=1 .. 3 #why', "", "", "budget{", "shots=5", "}")
    assert dnrc("fmt", "--check", path).status == 1
    assert "+budget { shots = 5 }" in dnrc("fmt", "--diff", path).out
    assert dnrc("fmt", path).status == dnrc("fmt", "--check", path).status == 0
    assert Path(path).read_text() == f"{CASE}\nseeds = 1..3  #why\n\nbudget {{ shots = 5 }}\n"
    assert dnrc("fmt", spec("a = [")).status == 2
    assert Path(path).read_text() == "a = [\n"
    with pytest.raises(InputError):
        dnrlang.load(path)


def test_diff_shows_meaning_and_its_effects_but_no_layout(dnrc, spec):
    twin = spec('budget{batch=44},network=case("ieee69")  # the same', "qite.step = 4.0")
    assert dnrc("diff", SPECS / "ieee69.dnr", twin).out == "No difference in meaning.\n"
    changed = dnrc("diff", SPECS / "ieee69.dnr", SPECS / "ionq/ieee69_reduced.dnr", "--json").json
    assert changed["settings"]["fixed"] == ["[]", "busiest(18)"]
    assert changed["effects"]["qubits"] == [26, 21]
    assert changed["effects"]["cost_usd"][1] > 10_000
    (run,) = dnrc("run", spec(use("civanlar14"), "qite.step = 0"), "--json", "--no-mlflow").json[
        "runs"
    ]
    assert dnrc("diff", run["id"], SPECS / "civanlar14.dnr", "--json").json["settings"] == {
        "qite.step": ["0", "4"]
    }


def test_explain_gives_the_papers_symbol_and_equation(dnrc):
    assert "Δτ, Eq. 25" in dnrc("explain", "qite.step").out
    assert "did you mean `qite.step`" in dnrc("explain", "qite.stpe").err


def test_github_gets_an_annotation_on_the_line(dnrc, spec):
    out = dnrc("lint", "--format", "github", spec(CASE, "budget.batch = 5%", name="a,b.dnr")).out
    assert out.startswith("::error file=a%2Cb.dnr,line=2,col=16,title=DNR204::")
    assert out.count("\n") == 1
