import os
import re
import shlex
import shutil
import subprocess
import sys
import sysconfig
import zipfile
from pathlib import Path

import pytest
from helpers import ROOT, SPECS

from dnrlang.schema.plugin_registry import load_file

DOCUMENTS = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(\w+)(?: (\S+))?\n(.*?)^```", re.M | re.S)


@pytest.mark.slow
def test_the_wheel_runs_outside_the_checkout_and_caches_kernels_where_it_can(spec):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", Path.cwd()],
        cwd=ROOT,
        check=True,
    )
    with zipfile.ZipFile(next(Path().glob("*.whl"))) as wheel:
        wheel.extractall("site")
    assert Path("site/dnrlang/py.typed").exists()
    # Permissions do not stop root, so make the cache folders impossible instead.
    for package in Path("site").rglob("__init__.py"):
        package.with_name("__pycache__").touch()
    path = spec('use "std/paper"', 'network = case("ieee69")', "search = distop")
    # Without `site`, the editable install of the checkout is out of sight.
    search_path = os.pathsep.join([str(Path("site").resolve()), sysconfig.get_path("purelib")])
    environment = os.environ | {
        "PYTHONPATH": search_path,
        "XDG_CACHE_HOME": str(Path("cache").resolve()),
    }
    command = [sys.executable, "-S", "-m", "dnrlang", "run", path, "--no-mlflow"]
    assert "224.95 kW ->" in subprocess.check_output(command, env=environment, text=True)
    assert sys.platform != "linux" or list(Path("cache").rglob("*.nbc"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "unwanted"),
    [
        (["--help"], {"numpy", "pydantic", "lark", "rich", "qiskit", "mlflow"}),
        (["lint", SPECS / "ionq/ieee69_reduced.dnr"], {"qiskit", "mlflow", "numba", "requests"}),
    ],
)
def test_quick_commands_import_nothing_heavy(arguments, unwanted):
    command = [sys.executable, "-X", "importtime", "-m", "dnrlang", *arguments]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    imported = set(re.findall(r"\| +(\w+)", log))
    assert "click" in imported
    assert not imported & unwanted


def test_the_reference_has_not_drifted(dnrc):
    assert dnrc("explain", "--all").out == (ROOT / "docs/reference.md").read_text(encoding="utf-8")


@pytest.mark.slow
@pytest.mark.parametrize("document", DOCUMENTS, ids=lambda path: path.name)
def test_the_documented_examples_work_and_the_links_hold(dnrc, document):
    """A `dnr NAME` block is a file, and so is a `python NAME` block. The others are run.

    In a `console` block, each line of output must be among those that the command prints, once
    ids and times are masked.
    """
    shutil.copytree(SPECS, "specs")
    shutil.copytree(ROOT / "tests/feeders", "tests/feeders")
    text, names = document.read_text(encoding="utf-8"), {}
    for link in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (document.parent / link).exists(), link
    for language, name, body in BLOCK.findall(text):
        if language == "dnr":
            Path(name or "example.dnr").write_text(body, encoding="utf-8")
            assert dnrc("lint", name or "example.dnr").status == 0, body
        elif language == "python" and name:
            Path(name).write_text(body, encoding="utf-8")
            load_file(Path(name))
        elif language == "python":
            exec(body, names)
        for session in body.split("$ ")[1:] if language == "console" else ():
            command, *shown = session.splitlines()
            outcome = dnrc(*shlex.split(command, comments=True)[1:])
            assert (outcome.status != 0) == any(line.startswith("error") for line in shown), (
                outcome.err
            )
            printed = masked(outcome.out + outcome.err)
            assert all(masked(line) in printed for line in shown), printed


def masked(text):
    return re.sub(r"\b[0-9a-f]{12}\b|[0-9.]+ s\b| +", "", text)
