import csv
import json
import os
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import opendssdirect
from scipy import stats

import dnrlang

ROOT = Path(__file__).resolve().parents[2]
SPECS = ROOT / "specs"
CASES = ROOT / "cases"
FEEDERS = ROOT / "tests" / "feeders"
DNRC = [sys.executable, "-m", "dnrlang"]


def use(name):
    return f'use "{(SPECS / name).as_posix()}.dnr"'


def file(path):
    return f'network = file("{Path(path).as_posix()}")'


def compiled(*lines):
    Path("planned.dnr").write_text("\n".join(lines), encoding="utf-8")
    return dnrlang.compile(dnrlang.load("planned.dnr"))


def problem_of(*lines):
    plan = compiled(*lines)
    point = plan.points[0]
    return point.problem(plan.networks[point.network_digest])


def write_network(folder, buses, branches, sources=(1,), base_kv=12.66, extra_columns=()):
    folder = Path(folder)
    folder.mkdir(exist_ok=True)
    headers = {
        "buses": ("bus", "p_kw", "q_kvar"),
        "branches": ("id", "from_bus", "to_bus", "r_ohm", "x_ohm", "normally_open", *extra_columns),
    }
    for name, rows in ("buses", buses), ("branches", branches):
        with (folder / f"{name}.csv").open("w", newline="", encoding="utf-8") as table:
            csv.writer(table).writerows([headers[name], *rows])
    meta = {"base_kv": base_kv, "sources": [str(source) for source in sources]}
    (folder / "meta.json").write_text(json.dumps(meta))
    return file(folder)


def random_network(seed, buses=12, ties=3, sources=1):
    """Return the tables of a random forest with ties, with the buses numbered in random order."""
    generator = np.random.default_rng(seed)
    names = (generator.permutation(buses) + 1).tolist()
    ends = [(names[generator.integers(max(0, k - 4), k)], names[k]) for k in range(sources, buses)]
    while len(ends) < buses - sources + ties:
        a, b = generator.choice(names, 2, replace=False).tolist()
        if not {a, b} <= set(names[:sources]):
            ends.append((a, b))
    loads = [(name, *generator.integers(20, 300, 2).tolist()) for name in names]
    branches = [
        (k + 1, *pair, *generator.uniform(0.1, 1.5, 2).round(4), int(k >= buses - sources))
        for k, pair in enumerate(ends)
    ]
    return loads, branches, names[:sources]


def case_tables(name):
    def rows(table):
        with (CASES / name / f"{table}.csv").open() as text:
            return [tuple(map(json.loads, row)) for row in list(csv.reader(text))[1:]]

    sources = json.loads((CASES / name / "meta.json").read_text())["sources"]
    return [row[:3] for row in rows("buses")], rows("branches"), list(map(int, sources))


def engine_after(*commands):
    opendssdirect.dss.Basic.AllowChangeDir(False)
    engine = opendssdirect.dss.NewContext()
    for command in commands:
        engine.Text.Command(command)
    return engine


def journal_paths(store=".dnrc"):
    return sorted(Path(store).glob("runs/*/journal.jsonl"))


def records(path, kind):
    lines = path.read_text().splitlines(keepends=True)
    whole = (json.loads(line) for line in lines if line.endswith("\n"))
    return [record for record in whole if record["type"] == kind]


def without_ids(runs):
    return [{key: value for key, value in run.items() if key != "id"} for run in runs]


class DnrcProcess(subprocess.Popen):
    """`dnrc` in a process group of its own. It writes to a file: an unread pipe would block it."""

    def __init__(self, *arguments):
        handle, self._log = tempfile.mkstemp(".log", dir=Path.cwd().parent)
        super().__init__(
            [*DNRC, *map(str, arguments)],
            stdin=subprocess.DEVNULL,
            stdout=handle,
            stderr=handle,
            start_new_session=True,
        )
        os.close(handle)

    def output(self):
        """Wait for the end, and return all that it printed."""
        self.wait(timeout=200)
        return Path(self._log).read_text(encoding="utf-8")


def wait_until(condition, timeout_s=120):
    deadline = time.monotonic() + timeout_s
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.01)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def as_array(counts, qubits):
    return np.bincount(list(counts), list(counts.values()), 1 << qubits)


def assert_drawn_from(counts, chances):
    expected = counts.sum() * chances / chances.sum()
    common = expected > 10
    pooled = (np.append(a[common], a[~common].sum() + 1e-9) for a in (counts, expected))
    assert stats.chisquare(*pooled).pvalue > 1e-4


def fault(name):
    """Use the spec of a small input that an earlier release got wrong."""
    return f'use "{(ROOT / "tests/faults" / name).as_posix()}/s.dnr"'
