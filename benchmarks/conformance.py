"""Compare `dnrc eval` with plain OpenDSS's snapshot on every master file below a folder.

    python benchmarks/conformance.py FOLDER [--cache references.json] [--only TEXT]

Plain OpenDSS writes files, so it runs on a scratch copy. It loads any library that a model names:
give only models that you trust. The exit status is 1 if a model is misread or wrongly refused.
"""

import argparse
import contextlib
import io
import json
import math
import multiprocessing
import os
import re
import shutil
import sys
import tempfile
import traceback
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import opendssdirect

from dnrlang.cli import execute as dnrc

# Loaded once here, not in each child process.
from dnrlang.powerflow.opendss import solver  # noqa: F401
from dnrlang.readers.opendss import reader  # noqa: F401

TOLERANCE = 5e-4
_NEXT_TO_NO_LOSS_KW = 1e-6
_SNAPSHOT = 0
_CIRCUIT = re.compile(rb"^\s*new\s+(?:object\s*=\s*)?[\"']?circuit\.", re.I | re.M)
_INCLUDE = re.compile(rb"^\s*(?:redirect|compile)\s+[\"'(\[]?([^\"')\]\r\n!]+)", re.I | re.M)
_REFUSALS = {"DNR308": "refused: runs code", "DNR307": "refused: listed as unsupported"}
_FAULTS = ("different loss", "wrongly refused", "crash")


def masters(folder: Path) -> Iterator[Path]:
    """Yield the files that define a circuit, themselves or through a file that they include."""
    texts = {p: p.read_bytes() for p in sorted(folder.rglob("*")) if p.suffix.lower() == ".dss"}
    defining = {path.name.lower() for path, text in texts.items() if _CIRCUIT.search(text)}
    for path, text in texts.items():
        included = (
            re.split(r"[\\/]", name.decode("latin-1"))[-1] for name in _INCLUDE.findall(text)
        )
        if _CIRCUIT.search(text) or any(name.strip().lower() in defining for name in included):
            yield path


def plain_snapshot(path: Path) -> dict[str, Any]:
    """Run the file, then solve a snapshot as tightly as the model allows."""
    engine = opendssdirect.dss
    engine.Basic.AllowDOScmd(False)
    engine.Basic.AllowEditor(False)
    engine.Basic.AllowForms(False)
    os.chdir(path.parent)
    try:
        engine.Text.Command(f'compile "{path}"')
        if not engine.Lines.Count() + engine.Transformers.Count():
            return {"problem": "no branch"}
        own = engine.Solution.Convergence()
        solution = engine.Solution
        if solution.Mode() != _SNAPSHOT:  # setting the mode also resets the switches' controls
            engine.Text.Command("set mode=snapshot")
        solution.MaxIterations(max(solution.MaxIterations(), 100))
        solution.MaxControlIterations(max(solution.MaxControlIterations(), 100))
        for tolerance in 1e-8, own:
            engine.Text.Command(f"solve tolerance={tolerance}")
            loss_kw = engine.Circuit.Losses()[0] / 1e3
            if engine.Solution.Converged() and math.isfinite(loss_kw):
                return {"loss_kw": loss_kw}
    except opendssdirect.DSSException as error:
        return {"problem": " ".join(str(error).split())[:120]}
    return {"problem": "no convergence"}


def our_snapshot(path: Path, scratch: Path) -> dict[str, Any]:
    os.chdir(scratch)
    Path("s.dnr").write_text(f"network = file({json.dumps(path.as_posix())})\n")
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        status = dnrc(["eval", "s.dnr", "--json"])
        if dnrc(["lint", "s.dnr"]) == 70 or status == 70:
            return {"crash": err.getvalue()[-300:]}
    with contextlib.suppress(ValueError, KeyError, TypeError):
        return {"loss_kw": float(json.JSONDecoder().raw_decode(out.getvalue())[0]["loss_kw"])}
    errors = [line for line in err.getvalue().splitlines() if line.startswith("error")]
    return {"problem": errors[0] if errors else f"exit {status}"}


def isolated(limit_s: float, function: Callable[..., Any], *arguments: Path) -> dict[str, Any]:
    """Run in a process of its own, since a model can crash the engine or run for hours."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)

    def work() -> None:
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        try:
            sender.send(function(*arguments))
        except Exception:
            sender.send({"crash": traceback.format_exc()[-300:]})

    process = context.Process(target=work)
    process.start()
    sender.close()
    try:
        return receiver.recv() if receiver.poll(limit_s) else {"problem": "out of time"}
    except EOFError:
        return {"crash": "the process died"}
    finally:
        process.kill()
        process.join()


def verdict(plain: dict[str, Any], ours: dict[str, Any]) -> str:
    if "crash" in ours:
        return "crash"
    if "loss_kw" not in plain:
        return "plain OpenDSS gives no snapshot"
    if "loss_kw" not in ours:
        found = (text for code, text in _REFUSALS.items() if code in ours["problem"])
        return next(found, "wrongly refused")
    same = math.isclose(
        ours["loss_kw"], plain["loss_kw"], rel_tol=TOLERANCE, abs_tol=_NEXT_TO_NO_LOSS_KW
    )
    return "same loss" if same else "different loss"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--cache", type=Path, help="a file that keeps plain OpenDSS's results")
    parser.add_argument("--only", default="", help="a regular expression that paths must match")
    parser.add_argument("--seconds", type=float, default=600, help="the limit for each run")
    options = parser.parse_args()
    folder, cache = options.folder.resolve(), options.cache
    references = json.loads(cache.read_text()) if cache and cache.exists() else {}
    tally: Counter[str] = Counter()
    with tempfile.TemporaryDirectory() as temporary:
        scratch = Path(temporary)
        for path in masters(folder):
            name = path.relative_to(folder).as_posix()
            if not re.search(options.only, name):
                continue
            if name not in references:
                if not (scratch / "copy").exists():
                    shutil.copytree(folder, scratch / "copy")
                references[name] = isolated(
                    options.seconds, plain_snapshot, scratch / "copy" / name
                )
                if cache:
                    cache.write_text(json.dumps(references, indent=1))
            plain, ours = references[name], isolated(options.seconds, our_snapshot, path, scratch)
            tally[found := verdict(plain, ours)] += 1
            print(found, name, *plain.values(), *ours.values(), sep=" | ", flush=True)
    for found, count in tally.most_common():
        print(f"{count:5}  {found}")
    return int(any(tally[found] for found in _FAULTS))


if __name__ == "__main__":
    sys.exit(main())
