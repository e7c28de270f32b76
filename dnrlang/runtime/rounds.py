"""The mathematics of a stored run. Its Hamiltonians are fitted again, by replaying its journal."""

import json
import warnings
from collections.abc import Mapping
from contextlib import suppress
from os import PathLike
from typing import Any, NamedTuple, NoReturn

from threadpoolctl import threadpool_limits

from dnrlang.diagnostics import DnrError
from dnrlang.quantum import round as method
from dnrlang.quantum.ansatz.ideal import IdealState
from dnrlang.quantum.codes import Decoder
from dnrlang.results.run import best_of
from dnrlang.runtime.recorder import Recorder, ReplayDivergedError
from dnrlang.runtime.reproduction import unequal
from dnrlang.runtime.trial import Task, posed, search
from dnrlang.store.compat.old_networks import guarded
from dnrlang.store.folder import Store, StoredRun
from dnrlang.store.journal import Journal
from dnrlang.store.records import CircuitRecord, circuit_of, circuit_record, counts_by_bits, of_type


class Round(NamedTuple):
    name: str  # the stem of its exported files
    hamiltonian: Any  # a `SparsePauliOp`
    circuit: Any  # a measured `QuantumCircuit`; None for the ideal state
    counts: dict[str, int]  # by bit string, with qubit 0 last
    decoder: Decoder

    def decode(self, bits: str) -> tuple[str, ...]:
        """Return the switches that a bit string leaves open."""
        return self.decoder(self.decoder.actions_of(bits))


class _AllReplayedError(Exception):
    pass


def rounds(run_id: str = "last", *, store: str | PathLike[str] | None = None) -> list[Round]:
    """Return each round of a run; of a command with several trials, those of the best.

    Raises:
        DnrError: There is no such run, or this release no longer follows its journal.
    """
    kept = Store(store)
    found = {run.id: run for run in kept.find(run_id)}
    run = found[best_of(list(map(kept.result, found.values()))).id]
    if caveat := circuit_caveat(run):
        warnings.warn(caveat, stacklevel=2)
    return replayed(kept, run)


def circuit_caveat(run: StoredRun) -> str:
    if "sampler" in run.batch.own_parts:
        return "these circuits were handed to your own sampler, and may not be what it ran"
    return run.trial.point.settings.backend.export_caveat


def replayed(store: Store, run: StoredRun) -> list[Round]:
    earlier, found = store.records(run), list[Round]()
    if not (records := of_type(earlier, CircuitRecord)):
        return []
    network = store.network(run.trial.point.network_digest)
    oracle = _diverged if "oracle" in run.batch.own_parts else None
    point, evaluator = posed(Task(guarded(run, network), network, store, oracle=oracle))

    def keep(_: Mapping[int, int], round: method.Round) -> None:
        record, problem = records[len(found)], evaluator.problem
        # The same angles show that this is the Hamiltonian from which they were made.
        made = json.loads(json.dumps(circuit_record(problem.graph, round, {})))
        if any(
            unequal({k: v for k, v in record.items() if k not in ("codes", "counts")}, made, "")
        ):
            raise ReplayDivergedError
        found.append(
            Round(
                method.round_name(round.window, round.number),
                round.hamiltonian().to_qiskit(),
                None if isinstance(round.circuit, IdealState) else circuit_of(record).to_qiskit(),
                counts_by_bits(record),
                Decoder(problem, round.base, round.register),
            )
        )
        if len(found) == len(records):
            raise _AllReplayedError

    recorder = Recorder(evaluator, Journal(earlier, lambda *_: None), _diverged, keep)
    with threadpool_limits(1, user_api="blas"), suppress(_AllReplayedError, ReplayDivergedError):
        search(recorder, run.trial._replace(point=point))
    if len(found) < len(records):
        raise DnrError(
            f"the Hamiltonians of run {run.id} cannot be worked out again: from circuit "
            f"{len(found) + 1} on, the search no longer follows its journal"
        )
    return found


def _diverged(*_: object) -> NoReturn:
    raise ReplayDivergedError
