"""Time whole commands beside their baselines, in CPU seconds of the process and its children.

    python benchmarks/commands.py [ROW ...] [--psau13 FOLDER] [--reds10560 FOLDER] ...

The two sides of a row take turns, and the least time of each counts. Each has an empty store, but
in the row `again`. Rows whose network is not given are left out.
The exit status is 1 if a row misses its target.
"""

import argparse
import csv
import io
import json
import math
import os
import random
import shutil
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable
from functools import cache, cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

ROOT = Path(__file__).resolve().parent.parent
RELEASE = "352a2b1"
BOTH = "seconds", "megabytes"
DNRC = ("-m", "dnrlang")
ANNEAL = "search = anneal\n"
LIMIT = "limits.voltage = 0.955 pu .. 1.05 pu\n"
CONTINGENCY = 'use "std/contingency"\n'
MV_LIMITS = "limits { voltage = 0.93 pu .. 1.05 pu, lv_voltage = any, loading = 100% }\n"
WIDE_LIMITS = "limits { voltage = 0.9 pu .. 1.1 pu, loading = 100% }\n"
PRICES = "prices { per_mwh = 80 EUR, per_operation = 150 EUR, per_unserved_kwh = 10 EUR }\n"
OBJECTIVES = (
    "ens",
    "feeder_peak",
    "saidi",
    "min_voltage",
    "max_loading",
    "voltage_deviation",
    "yearly_cost",
)
NETWORKS = {
    "psau13": "the folder that holds PSAU13AnualA.dss",
    "cetu04": "the folder that holds CETU04AnualA.dss",
    "oberrhein": "pandapower's mv_oberrhein, as JSON",
    "reds880": "that network, as a CSV folder",
    "reds10560": "that network, as a CSV folder",
}

PLAIN_OPENDSS = """
import json, sys
from opendssdirect import dss
dss.Basic.AllowEditor(False)
dss.Text.Command(f'redirect "{sys.argv[1]}"')
dss.Text.Command("set mode=snapshot maxiterations=100 maxcontroliter=100 tolerance=1e-8")
dss.Text.Command("solve")
print(json.dumps({"loss_kw": dss.Circuit.Losses()[0] / 1e3}))
"""
PLAIN_PANDAPOWER = """
import contextlib, sys
import pandapower as pp
net = pp.from_json(sys.argv[1])
for line in net.line.index:
    net.line.at[line, "in_service"] = False
    with contextlib.suppress(pp.LoadflowNotConverged):
        pp.runpp(net, numba=False)
    net.line.at[line, "in_service"] = True
print("{}")
"""
# `dnrc`, but it ends where it would begin to work out the result and its switching plan.
SEARCH_ONLY = """
import json, os
from dnrlang import cli
from dnrlang.runtime import trial
def stop(context, *_):
    print(json.dumps({"loss_kw": context.solutions.best.flow.loss_kw}), flush=True)
    os._exit(0)
assert trial.outcome
trial.outcome = stop
cli.main()
"""


class Command(NamedTuple):
    arguments: tuple[str, ...]  # Python's
    tree: Path = ROOT  # where dnrlang is imported from
    spec: str = ""  # written to study.dnr
    is_cold: bool = False


Make = Callable[[str], Command]


class Usage(NamedTuple):
    seconds: float
    megabytes: float
    loss_kw: float | None


class Row(NamedTuple):
    title: str
    baseline_title: str
    most: float  # the target, as a multiple of the baseline
    commands: Callable[[], tuple[Command, Command]]
    most_kw: float | None = None
    needs: str = ""  # the option that names its network
    fields: tuple[str, ...] = ("seconds",)  # of `Usage`


def measure(command: Command) -> Usage:
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as errors:
        Path(folder, "study.dnr").write_text(command.spec, encoding="utf-8")
        unwanted = "PYTHONDONTWRITEBYTECODE", "DNRC_STORE", "MLFLOW_TRACKING_URI"
        environment = {name: text for name, text in os.environ.items() if name not in unwanted}
        environment["PYTHONPATH"] = str(command.tree)
        if command.is_cold:
            environment["NUMBA_CACHE_DIR"] = str(Path(folder, "kernels"))
        process = subprocess.Popen(
            [sys.executable, *command.arguments],
            cwd=folder,
            env=environment,
            stdout=subprocess.PIPE,
            stderr=errors,
        )
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
        if os.waitstatus_to_exitcode(status) not in (0, 1):  # 1 is a limit that is broken
            errors.seek(0)
            sys.exit(f"{' '.join(command.arguments)} failed:\n{errors.read().decode()}")
    document = json.loads(output) if output.startswith(b"{") else {}
    loss_kw = document.get("runs", [document])[0].get("loss_kw")
    megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return Usage(usage.ru_utime + usage.ru_stime, megabytes, loss_kw)


@cache
def measured(command: Command, _repeat: int) -> Usage:
    """Some rows share a command that takes minutes."""
    return measure(command)


def side_by_side(source: Path, target: Path, copies: int) -> Path:
    """Write a network of several copies of a CSV folder's, which share nothing."""
    target.mkdir(exist_ok=True)
    for name, renamed in ("buses.csv", ["bus"]), ("branches.csv", ["id", "from_bus", "to_bus"]):
        with (source / name).open(newline="") as file:
            rows = list(csv.DictReader(file))
        with (target / name).open("w", newline="") as file:
            writer = csv.DictWriter(file, list(rows[0]))
            writer.writeheader()
            for copy in range(copies):
                writer.writerows(row | {c: f"c{copy}_{row[c]}" for c in renamed} for row in rows)
    meta = json.loads((source / "meta.json").read_text(encoding="utf-8"))
    sources = [f"c{copy}_{bus}" for copy in range(copies) for bus in meta["sources"]]
    (target / "meta.json").write_text(json.dumps({"base_kv": meta["base_kv"], "sources": sources}))
    return target


def file_line(path: Path) -> str:
    return f"network = file({json.dumps(path.resolve().as_posix())})\n"


def run(spec: str, *flags: str, tree: Path = ROOT, program: tuple[str, ...] = DNRC) -> Command:
    return Command((*program, "run", "study.dnr", "--json", *flags), tree, spec)


class Bench:
    def __init__(self, given: argparse.Namespace, scratch: Path) -> None:
        self.given = given
        self.scratch = scratch

    @cached_property
    def release(self) -> Path:
        tree = (self.given.keep_release or self.scratch / "release").resolve()
        if not (tree / "dnrlang").exists():
            archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
            with tarfile.open(fileobj=io.BytesIO(archive)) as files:
                files.extractall(tree, filter="data")
        return tree

    def readme(self, *flags: str, is_cold: bool = False) -> tuple[Command, Command]:
        ours, released = (
            Command((*DNRC, "run", str(tree / "specs/ieee69_reduced.dnr"), "--json", *flags), tree)
            for tree in (ROOT, self.release)
        )
        for command in ours, released:
            # Bytecode is compiled for a cold run too, as installing does that.
            compile_all = [sys.executable, "-m", "compileall", "-qq", command.tree / "dnrlang"]
            subprocess.run(compile_all, check=True)
            if not is_cold:
                measure(command)
        return ours._replace(is_cold=is_cold), released._replace(is_cold=is_cold)

    def again(self) -> tuple[Command, Command]:
        """In a store whose MLflow database exists, which is the release's best case."""
        ours, released = (
            command._replace(arguments=(*command.arguments, "--store", str(self.scratch / name)))
            for command, name in zip(self.readme(), ("ours", "released"))
        )
        for command in ours, released:
            measure(command)
        return ours, released

    def warm_anneal(self, tree: Path = ROOT) -> None:
        for limit in "", "limits.voltage = 0.93 pu .. 1.05 pu\n":
            measure(run(f'network = case("ieee33")\n{ANNEAL}{limit}', "--no-mlflow", tree=tree))

    def psau13(self, *, search: bool) -> tuple[Command, Command]:
        model = self.given.psau13.resolve() / "PSAU13AnualA.dss"
        plain = Command(("-c", PLAIN_OPENDSS, str(model)))
        if not search:
            return Command((*DNRC, "eval", "study.dnr", "--json"), spec=file_line(model)), plain
        self.warm_anneal()
        return run(file_line(model) + ANNEAL, *self.given.flags), plain

    def limit(self) -> tuple[Command, Command]:
        self.warm_anneal()
        spec = f'network = case("ramirez415")\n{ANNEAL}'
        return run(spec + LIMIT, *self.given.flags), run(spec, *self.given.flags)

    def large(self) -> tuple[Command, Command]:
        self.warm_anneal()
        self.warm_anneal(self.release)
        ours = run(file_line(self.given.reds10560) + ANNEAL, *self.given.flags)
        return ours, ours._replace(tree=self.release)

    def tenfold(self) -> tuple[Command, Command]:
        self.warm_anneal()
        one = self.given.reds10560
        ten = side_by_side(one, self.scratch / "ten", 10)
        ten, one = (
            run(file_line(folder) + ANNEAL, "--no-mlflow", program=("-c", SEARCH_ONLY))
            for folder in (ten, one)
        )
        return ten, one

    def outages(self, *flags: str) -> tuple[Command, Command]:
        spec = f'network = case("ieee69")\n{ANNEAL}'
        one = run(f"{spec}outage = [10]\n", *flags)
        measure(one)
        return run(f"{spec}sweep {{ outage = each }}\n", *flags), one

    def model(self, name: str) -> Path:
        path = vars(self.given)[name].resolve()
        return path / f"{name.upper()}AnualA.dss" if name in ("psau13", "cetu04") else path

    def plan(self, name: str, lines: str = "") -> Command:
        return Command(
            (*DNRC, "plan", "study.dnr", "--json"), spec=file_line(self.model(name)) + lines
        )

    def study(self, name: str, lines: str) -> Command:
        for warming in ANNEAL, CONTINGENCY:
            measure(run(f'network = case("ieee33")\n{warming}{WIDE_LIMITS}', "--no-mlflow"))
        command = run(file_line(self.model(name)) + lines, *self.given.flags)
        # The JSON of an N-1 study lists each breach of each outage, which may be 300 MB.
        plain = tuple(x for x in command.arguments if x != "--json" or CONTINGENCY not in lines)
        return command._replace(arguments=plain)

    def plain(self, name: str) -> Command:
        script = PLAIN_PANDAPOWER if name == "oberrhein" else PLAIN_OPENDSS
        return Command(("-c", script, str(self.model(name))))

    def profiles(self) -> tuple[Command, Command]:
        """A year on 1,000 buses, with a column for each bus and with one for all."""
        generator, buses, folder = random.Random(1), range(2, 1001), self.scratch
        lines = ["Branch,From,To,R (ohm),X (ohm),P (kW),Q (kVAr),Status"]
        lines += (f"{k - 1},{max(1, k - 4)},{k},0.02,0.015,{1 + k % 4},1.5,closed" for k in buses)
        lines += (f"{1000 + k},{k},{k + 1},0.02,0.015,,,open" for k in range(400, 1000, 60))
        (folder / "n.csv").write_text("\n".join(lines))
        for name, columns in ("each.csv", [f"bus {k}" for k in buses]), ("one.csv", ["load"]):
            with (folder / name).open("w") as file:
                print("hour", *columns, sep=",", file=file)
                for hour in range(8760):
                    factors = (
                        f"{generator.uniform(0.4, 0.6) + 0.3 * math.sin(hour / 3.82):.3f}"
                        for _ in columns
                    )
                    print(hour, *factors, sep=",", file=file)
        network = f'network = file("{folder.as_posix()}/n.csv", voltage = 11 kV, sources = [1])\n'
        each, one = (
            run(
                f'{network}search = descent\nloads = profile("{folder.as_posix()}/{name}")',
                "--no-mlflow",
            )
            for name in ("each.csv", "one.csv")
        )
        measure(one)
        return each, one

    def objective(self, lines: str) -> tuple[Command, Command]:
        """ramirez415 has no ratings or failure rates, so each line gets some, by its resistance."""
        folder = shutil.copytree(
            ROOT / "cases" / "ramirez415", self.scratch / "rated", dirs_exist_ok=True
        )
        header, *rows = (folder / "branches.csv").read_text().splitlines()
        rated = (f"{row},400,{0.2 * float(row.split(',')[3]):.5f},5" for row in rows)
        (folder / "branches.csv").write_text(
            "\n".join([f"{header},rating_a,failures_per_year,repair_h", *rated])
        )
        ours, loss = (
            run(f"{file_line(folder)}{ANNEAL}{each}", "--no-mlflow") for each in (lines, "")
        )
        measure(ours)
        return ours, loss

    @property
    def study_rows(self) -> dict[str, Row]:
        plain, n_1, tolerant = (
            "plain OpenDSS",
            CONTINGENCY + MV_LIMITS,
            "limits.existing = tolerate\n",
        )

        def row(
            title: str, baseline: str, most: float, ours: Make, other: Make, *, on: str, **more: Any
        ) -> Row:
            return Row(title, baseline, most, lambda: (ours(on), other(on)), needs=on, **more)

        def running(lines: str) -> Make:
            return partial(self.study, lines=lines)

        planning = partial(self.plan, lines=CONTINGENCY), partial(self.plan, lines=ANNEAL)
        rows = {
            "plan-psau13": row(
                "`plan` of N-1 on PSAU13", "no outage", 2, *planning, on="psau13", fields=BOTH
            ),
            "plan-reds10560": row(
                "The same on reds10560", "no outage", 2, *planning, on="reds10560", fields=BOTH
            ),
            "n1-psau13": row(
                "`std/contingency` on PSAU13", plain, 100, running(n_1), self.plain, on="psau13"
            ),
            "n1-memory": row(
                "Its peak memory",
                "`plan`, no outage",
                3,
                running(n_1),
                planning[1],
                on="psau13",
                fields=BOTH[1:],
            ),
            "n1-oberrhein": row(
                "The same on mv_oberrhein",
                "plain pandapower",
                12,
                running(CONTINGENCY + WIDE_LIMITS),
                self.plain,
                on="oberrhein",
            ),
            "n1-reds880": row(
                "The same on reds880",
                "one `anneal`",
                15,
                running(CONTINGENCY + WIDE_LIMITS),
                running(ANNEAL),
                on="reds880",
            ),
            "cetu04": row(
                "`anneal` on CETU04",
                plain,
                12,
                running(ANNEAL),
                self.plain,
                on="cetu04",
                most_kw=1316,
            ),
            "psau13-limits": row(
                "`anneal` on PSAU13, with limits",
                "no limits",
                2,
                running(ANNEAL + MV_LIMITS + tolerant),
                running(ANNEAL),
                on="psau13",
            ),
            "profile": Row(
                "A year by bus, on 1,000 buses", "one column", 4, self.profiles, fields=BOTH
            ),
        }
        for name in OBJECTIVES:
            line = f"{'maximize' if name == 'min_voltage' else 'minimize'} = {name}\n"
            line += PRICES * (name == "yearly_cost")
            most = 3 if name in ("ens", "feeder_peak") else 10
            rows[name] = Row(
                f"`anneal` on ramirez415, `{name}`", "the loss", most, partial(self.objective, line)
            )
        return rows

    @property
    def rows(self) -> dict[str, Row]:
        release, plain = f"release {RELEASE}", "plain OpenDSS"
        return {
            "cold": Row(
                "The README's run, nothing compiled",
                release,
                1.1,
                lambda: self.readme(is_cold=True),
            ),
            "warm": Row(
                "The same, warm, `--no-mlflow`", release, 1.1, lambda: self.readme("--no-mlflow")
            ),
            "mlflow": Row("The same, warm, with MLflow", release, 1.1, self.readme),
            "again": Row("The same, into a store that exists", release, 1.1, self.again),
            "eval": Row(
                "`eval` on PSAU13", plain, 2.5, lambda: self.psau13(search=False), needs="psau13"
            ),
            "psau13": Row(
                "`anneal` on PSAU13", plain, 10, lambda: self.psau13(search=True), 1040, "psau13"
            ),
            "limit": Row("`anneal` on ramirez415, 0.955 pu", "no limit", 3, self.limit, 582.2),
            "large": Row("`anneal` on reds10560", release, 1.1, self.large, 8900, "reds10560"),
            "tenfold": Row(
                "Ten copies of it, the search alone",
                "one copy",
                15,
                self.tenfold,
                most_kw=math.inf,
                needs="reds10560",
                fields=BOTH,
            ),
            "outages": Row(
                "Each outage of ieee69, `--no-mlflow`",
                "one outage",
                10,
                lambda: self.outages("--no-mlflow"),
            ),
            "outages-mlflow": Row("The same, with MLflow", "one outage", 10, self.outages),
            **self.study_rows,
        }


def compare(row: Row, repeats: int) -> tuple[list[tuple[str, ...]], bool]:
    """Return the row's lines of the table, and whether it meets its targets."""
    commands = row.commands()
    own, other = zip(*([measured(command, k) for command in commands] for k in range(repeats)))
    loss_kw = own[0].loss_kw
    is_met = row.most_kw is None or (loss_kw is not None and loss_kw <= row.most_kw)
    title = row.title if row.most_kw is None else f"{row.title}, to {loss_kw:,.2f} kW"
    lines = []
    for field in row.fields:
        unit = "s" if field == "seconds" else "MB"
        ours, theirs = (min(getattr(usage, field) for usage in side) for side in (own, other))
        is_met &= ours <= row.most * theirs
        cost, baseline = (f"{x:,.{2 if x < 10 else 1 if x < 100 else 0}f}" for x in (ours, theirs))
        ratios = f"{ours / theirs:.2f}", f"{row.most:g}"
        lines.append((title, f"{cost} {unit}", row.baseline_title, f"{baseline} {unit}", *ratios))
        title = "Its peak memory"
    return lines, is_met


def main() -> None:
    options = argparse.ArgumentParser(description=__doc__)
    names = ", ".join(Bench(argparse.Namespace(), Path()).rows)
    options.add_argument("rows", nargs="*", metavar="ROW", help=f"of {names}; default: all")
    for name, help in NETWORKS.items():
        options.add_argument(f"--{name}", type=Path, help=help)
    options.add_argument("--repeats", type=int, default=3)
    options.add_argument("--keep-release", type=Path, help="unpack the release here, for next time")
    options.add_argument(
        "--mlflow",
        dest="flags",
        action="store_const",
        const=(),
        default=("--no-mlflow",),
        help="log to MLflow in the rows psau13, limit and large too",
    )
    options.add_argument("--write", action="store_true", help="put the table into docs/speed.md")
    given = options.parse_args()
    table, missed = [("Command", "Cost", "Baseline", "Its cost", "Ratio", "Target")], []
    with tempfile.TemporaryDirectory() as scratch:
        rows = Bench(given, Path(scratch)).rows
        at_hand = [name for name, row in rows.items() if not row.needs or vars(given)[row.needs]]
        for name in set(given.rows) - set(at_hand):
            options.error(
                f"{name} needs --{rows[name].needs}" if name in rows else f"no row {name}"
            )
        for name in given.rows or at_hand:
            lines, is_met = compare(rows[name], given.repeats)
            print(*(" | ".join(line) for line in lines), sep="\n", file=sys.stderr, flush=True)
            table += lines
            missed += [] if is_met else [name]

    # Only now: a child's peak memory is never less than that of the process that started it.
    from common import SPEED_PAGE, publish

    publish("commands", table, write=given.write, path=SPEED_PAGE)
    if missed:
        sys.exit(f"Short of the target: {', '.join(missed)}")


if __name__ == "__main__":
    main()
