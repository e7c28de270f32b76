"""`local()` beside Aer, qsim and qulacs, on circuits from real runs. Needs the `peers` group.

Each simulator runs in a process of its own, on all cores, for 2,000 shots.
"""

import multiprocessing
import os
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import peers
from common import parser, publish
from peers import SHOTS, Contender
from threadpoolctl import threadpool_limits

import dnrlang
from dnrlang import Circuit, shipped
from dnrlang.backends.local.backend import Local
from dnrlang.backends.local.exact import ExactSimulator
from dnrlang.backends.local.mps import MatrixProductState
from dnrlang.backends.local.rotations import Rotations
from dnrlang.backends.local.sampler import LocalSampler

SPECS = ("civanlar14", "ieee69_reduced", "ieee69", "castro202")
LARGEST_VECTOR = 26
_SECONDS_OF_REPEATS = 2.0


def real_circuit(spec: str) -> Circuit:
    """Return the run's circuit with the largest angles, of those with the most qubits."""
    sampler, circuits = LocalSampler(Local()), []

    def keep(circuit: Circuit, shots: int, seed: int) -> dict[int, int]:
        circuits.append(circuit)
        return sampler(circuit, shots, seed)

    with tempfile.TemporaryDirectory() as store:
        plan = dnrlang.compile(dnrlang.load(shipped.SPECS / f"{spec}.dnr"))
        dnrlang.run(plan, store=store, mlflow=False, sampler=keep)
    return max(circuits, key=lambda c: (c.qubits, np.linalg.norm(c.angles_rad)))


def _local(circuit: Circuit, settings: Local) -> Iterator[Contender]:
    sampler, rotations = LocalSampler(settings, os.cpu_count()), Rotations.of(circuit)
    sampler(circuit, 1, 1)
    threadpool_limits(1, user_api="blas")  # as in a run
    if (name := settings.capacity(circuit.qubits, "paper").engine) == "exact":
        views = lambda: ExactSimulator().probabilities(rotations), None
    else:
        views = None, lambda: MatrixProductState(rotations, settings.bond).sites
    yield Contender(name, lambda: sampler(circuit, SHOTS, 1), *views)


def local_default(circuit: Circuit) -> Iterator[Contender]:
    return _local(circuit, Local())


def local_exact(circuit: Circuit) -> Iterator[Contender]:
    return _local(circuit, Local(method="exact"))


SIMULATORS = {
    "local(method = exact)": local_exact,
    "local()": local_default,
    "Aer, state vector": peers.aer_vector,
    "Aer, MPS": peers.aer_mps,
    "qsim": peers.qsim,
    "qulacs": peers.qulacs,
}
# At 26 qubits these take a minute a pass, so they are only timed, at their best from 21.
_SLOW = ("Aer, state vector", "qulacs")
WITHOUT_VECTOR = ("local()", "Aer, MPS")


def seconds(work: Callable[[], object]) -> float:
    times: list[float] = []
    while sum(times) < _SECONDS_OF_REPEATS and len(times) < 200:
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return float(np.median(times))


def contracted(sites: list[np.ndarray]) -> np.ndarray:
    def half(part: list[np.ndarray]) -> np.ndarray:
        tensor = part[0]
        for site in part[1:]:
            tensor = np.einsum("lam,mbr->lbar", tensor, site).reshape(
                len(tensor), -1, site.shape[2]
            )
        return tensor

    low, high = half(sites[: len(sites) // 2]), half(sites[len(sites) // 2 :])
    return (high[:, :, 0].T @ low[0].T).ravel()


def overlap(first: list[np.ndarray], second: list[np.ndarray]) -> float:
    edge = np.ones((1, 1))
    for a, b in zip(first, second):
        edge = np.einsum("lm,lbr,mbs->rs", edge, a.conj(), b, optimize=True)
    return abs(edge.item())


def measure(
    name: str, circuit: Circuit, exact_path: Path, only: str
) -> tuple[str, float, float, str, str]:
    """Return the best setting, its seconds, the peak memory, and the distance and infidelity."""
    contenders = (c for c in SIMULATORS[name](circuit) if only in ("", c.setting))
    timed = [(seconds(contender.sample), contender) for contender in contenders]
    time_s, best = min(timed, key=lambda pair: pair[0])
    # Not `ru_maxrss`, which a new process inherits.
    peak_kb = int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0])
    if only:
        return best.setting, time_s, peak_kb / 1024, "", ""
    if circuit.qubits > LARGEST_VECTOR:
        sites = best.sites()
        reference = MatrixProductState(Rotations.of(circuit), 256, cutoff=1e-14).sites
        fidelity, distance = overlap(sites, reference) ** 2 / overlap(sites, sites), ""
    else:
        exact = np.load(exact_path)
        own = best.probabilities() if best.probabilities else np.abs(contracted(best.sites())) ** 2
        own = own / own.sum(dtype=float)
        fidelity, distance = np.sqrt(own * exact).sum() ** 2, f"{np.abs(own - exact).sum() / 2:.0e}"
    return best.setting, time_s, peak_kb / 1024, distance, f"{fidelity:.6f}"


def exact_probabilities(circuit: Circuit) -> np.ndarray:
    if circuit.qubits <= 21:
        return peers.exact_probabilities(circuit)
    exact = ExactSimulator().probabilities(Rotations.of(circuit))
    return exact / exact.sum()


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--specs", nargs="+", default=SPECS)
    given = options.parse_args()
    header = "Qubits", "Simulator", "Best setting", "ms", "× exact", "× default", "MB"
    rows = [(*header, "Distance", "Fidelity")]
    best_setting = dict(zip(_SLOW, ("precision single, qubit 4", "fusing 2")))
    for circuit in map(real_circuit, given.specs):
        with tempfile.TemporaryDirectory() as folder:
            exact_path, names = Path(folder, "exact.npy"), WITHOUT_VECTOR
            if circuit.qubits <= LARGEST_VECTOR:
                names = tuple(SIMULATORS)
                np.save(exact_path, exact_probabilities(circuit))
            found = {}
            for name in names:
                only = best_setting.get(name, "") if circuit.qubits > 21 and name in _SLOW else ""
                with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                    found[name] = pool.submit(measure, name, circuit, exact_path, only).result()
                best_setting[name] = found[name][0]
                print(circuit.qubits, name, found[name], flush=True)
        for name, (setting, time_s, megabytes, *accuracy) in found.items():
            ours = ("local(method = exact)", "local()")
            ratios = (f"{time_s / found[own][1]:,.1f}" if own in found else "" for own in ours)
            cost = f"{1e3 * time_s:,.{1 if time_s < 1 else 0}f}", *ratios, f"{megabytes:.0f}"
            rows.append((circuit.qubits, name, setting, *cost, *accuracy))
    publish("simulators", rows, write=given.write)


if __name__ == "__main__":
    main()
