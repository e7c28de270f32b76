"""What keeps a command from making people wait, and what it shows when it must."""

import io
import os
import re
import subprocess
import sys
import time
from pathlib import Path

import pytest
from helpers import SPECS

from dnrlang.cli import progress
from dnrlang.cli.common import tell
from dnrlang.cli.progress import Lines, status
from dnrlang.diagnostics.activity import Activity, doing


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(progress, "_PATIENCE_S", 0)
    monkeypatch.setattr(progress, "_LOOK_EVERY_S", 0.002)
    monkeypatch.setattr(status, "_display", None)
    monkeypatch.setenv("TERM", "xterm")


def wait_for(text, stream):
    deadline = time.monotonic() + 30
    while text not in stream.getvalue():
        assert time.monotonic() < deadline, stream.getvalue()
        time.sleep(0.005)


def test_a_quick_command_shows_nothing(capsys):
    with status.watching(), status.working("planning"):
        time.sleep(0.3)
    assert capsys.readouterr() == ("", "")


def test_a_slow_run_names_its_work_on_standard_error_alone(dnrc, spec, impatient):
    path = spec('network = case("ieee33")', "search = random", "budget.labels = 500")
    with status.watching():
        outcome = dnrc("run", path, "--json")
    assert outcome.json["runs"][0]["status"] == "finished"
    assert re.search(r"^\[\d+ s\] random: \d+ power flows?, best [\d.]+ kW$", outcome.err, re.M)
    assert "s] logging to MLflow\n" in outcome.err
    assert "\x1b" not in outcome.err


def test_a_log_hears_of_new_work_soon_and_of_the_same_work_ever_more_rarely():
    lines, search = Lines(log := io.StringIO()), Activity("anneal")
    for second in range(2, 3600):
        lines.show([search] if second != 30 else [search, Activity("reading a\x1b.dss")], second)
    told = log.getvalue().splitlines()
    assert told[:4] == ["[2 s] anneal", "[12 s] anneal", "[22 s] anneal", "[30 s] reading a .dss"]
    assert 10 < len(told) < 30


def test_a_terminal_gets_a_bar_that_makes_way_for_messages_and_results(impatient, monkeypatch):
    monkeypatch.setattr(sys, "stderr", screen := Terminal())
    with status.watching():
        with status.working("planning [bold]a.dnr"):
            wait_for("planning [bold]a.dnr", screen)
            tell("a note")
            with doing("reading big.dss"):
                wait_for("reading big.dss", screen)
        ended = screen.getvalue()
        with doing("answering an editor"):
            time.sleep(0.05)
    erase_line, show_cursor = "\x1b[2K", "\x1b[?25h"
    assert f"{erase_line}a note\n" in ended
    assert ended.endswith(erase_line)
    assert show_cursor in ended.rpartition("reading big.dss")[2]
    assert screen.getvalue() == ended


def python(code, **environment):
    command = [sys.executable, "-c", code]
    return subprocess.check_output(command, text=True, env=os.environ | environment).splitlines()


@pytest.mark.slow
def test_a_warm_run_loads_no_library_that_it_does_not_use(dnrc):
    arguments = ["run", str(SPECS / "ieee33_reduced.dnr"), "--no-mlflow"]
    assert dnrc(*arguments).status == 0
    assert loaded_by(arguments, "scipy.linalg", "mlflow") == "[]"


@pytest.mark.slow
def test_planning_loads_no_heavy_library():
    arguments = ["plan", str(SPECS / "hardware/ieee33.dnr"), "--set", "search = [anneal, qite]"]
    assert loaded_by(arguments, "numba", "qiskit", "requests", "mlflow", "pyscipopt") == "[]"


def loaded_by(arguments, *libraries):
    return python(
        "import atexit, sys\n"
        "from dnrlang.cli import main\n"
        f"atexit.register(lambda: print([n for n in {libraries} if n in sys.modules]))\n"
        f"sys.argv[1:] = {arguments}; main()"
    )[-1]


@pytest.mark.slow
def test_a_cached_kernel_is_reused_unless_it_is_damaged_or_what_it_calls_has_changed():
    def write(name, decorator, body, head=""):
        head += "from dnrlang.internals import jit\n"
        text = f"{head}@jit.{decorator}\ndef {name}(x): return {body}\n"
        Path(f"{name}.py").write_text(text)

    def result_and_hits():
        code = "from outer import outer; print(outer(1), len(outer.stats.cache_hits))"
        return python(code, NUMBA_CACHE_DIR="kernels", PYTHONDONTWRITEBYTECODE="1")[0]

    write("inner", "subroutine", "x + 1")
    write("outer", "bare_kernel", "2 * inner(x)", "from inner import inner\n")
    assert [result_and_hits(), result_and_hits()] == ["4 0", "4 1"]
    write("inner", "subroutine", "x + 2")
    assert result_and_hits() == "6 0"
    for path in Path("kernels").rglob("*.nb?"):
        path.write_bytes(path.read_bytes()[:40])
    assert [result_and_hits(), result_and_hits()] == ["6 0", "6 1"]
