"""Everyday speed, each time beside its yardstick: the headline run, `lint` and `--help`."""

import re
import subprocess
import sys
import time
from importlib import metadata

import numpy as np
from common import parser, publish, run_spec, shipped_spec
from simulators import real_circuit, seconds

from dnrlang import shipped
from dnrlang.backends.aer import Aer, AerSampler
from dnrlang.backends.local.backend import Local
from dnrlang.backends.local.sampler import LocalSampler

DNRC = [sys.executable, "-m", "dnrlang"]


def side_by_side(*commands: list[str], repeats: int = 15) -> np.ndarray:
    def once(command: list[str]) -> float:
        started = time.perf_counter()
        subprocess.run(command, capture_output=True, check=True)
        return time.perf_counter() - started

    return np.median([list(map(once, commands)) for _ in range(repeats)], axis=0)


def importing_dependencies(arguments: list[str]) -> list[str]:
    """Return a command that only imports the other projects' modules that `dnrc` loads."""
    command = [sys.executable, "-X", "importtime", *DNRC[1:], *arguments]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    others = set(metadata.packages_distributions()) - {"dnrlang"}
    names = [
        name for name in re.findall(r"\| +([\w.]+)\n", log) if name.partition(".")[0] in others
    ]
    return [
        sys.executable,
        "-c",
        f"for name in {names}:\n try: __import__(name)\n except ImportError: pass",
    ]


def main() -> None:
    given = parser(__doc__).parse_args()
    circuit = real_circuit("ieee69_reduced")
    local, aer = LocalSampler(Local(), 2), AerSampler(Aer(), 2)
    local_s, aer_s = (seconds(lambda s=s: s(circuit, 2000, 1)) for s in (local, aer))
    search_s = run_spec(shipped_spec("ieee69_reduced"))[0].seconds
    pairs = [
        ("`local()`, one 21-qubit round", local_s, "`aer()`, the same round", aer_s),
        ("The headline run's whole search", search_s, "`aer()`, one round", aer_s),
    ]
    for name in ("ieee33", "ieee69_reduced"):
        arguments = ["lint", str(shipped.SPECS / f"{name}.dnr")]
        own_s, other_s = side_by_side([*DNRC, *arguments], importing_dependencies(arguments))
        pairs.append((f"`dnrc lint` on {name}", own_s, "Importing its dependencies", other_s))
    own_s, other_s = side_by_side([*DNRC, "--help"], [sys.executable, "-c", "pass"])
    pairs.append(("`dnrc --help`", own_s, "Starting Python", other_s))
    rows = [(a, f"{a_s:.3g}", b, f"{b_s:.3g}", f"{a_s / b_s:.3g}") for a, a_s, b, b_s in pairs]
    publish(
        "speed", [("What", "Seconds", "Yardstick", "Seconds", "Ratio"), *rows], write=given.write
    )


if __name__ == "__main__":
    main()
