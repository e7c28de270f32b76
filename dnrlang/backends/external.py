"""`external()`: circuits go out as files, and their counts come back as files."""

import json
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from dnrlang.backends.backend import Backend, CircuitRunner, TrialAccess
from dnrlang.diagnostics import DnrError, InputError
from dnrlang.diagnostics.files import display_name, read_source, write_whole
from dnrlang.diagnostics.messages import WaitingError
from dnrlang.quantum.ansatz.table import Form
from dnrlang.quantum.circuit import GateCounts
from dnrlang.quantum.counts import checked_counts
from dnrlang.quantum.parts import Capacity
from dnrlang.quantum.round import Round, round_name
from dnrlang.schema.types import Shape, about

_MOST_BYTES = 64_000_000


class External(Backend):
    """You run each circuit yourself, wherever you like. The run waits for its counts."""

    kind: Literal["external"] = "external"
    folder: Annotated[str, Shape.PATH] = about("Where the circuits and their counts are exchanged.")

    def price_usd(self, gates: GateCounts, shots: int) -> float:
        return 0.0  # dnrlang itself submits nothing

    def capacity(self, qubits: int, form: Form) -> Capacity:
        return Capacity("files")

    def open(self, trial: TrialAccess) -> CircuitRunner:
        return partial(_exchange, Path(self.folder, trial.run_id))

    @property
    def is_qpu(self) -> bool:
        return True

    @property
    def remark(self) -> str:
        return "you run each circuit, and pay for it, yourself"

    @property
    def export_caveat(self) -> str:
        return (
            "these are the circuits as they were handed out, and not as the machine compiled them"
        )

    def identity(self) -> Self:
        """Its name tells two machines apart, and the rest of the path means nothing."""
        return self.model_construct(folder=Path(self.folder).name)


def _exchange(folder: Path, _: int, round: Round) -> dict[int, int]:
    stem = round_name(round.window, round.number)
    circuit, answer = folder / f"{stem}.qasm", folder / f"{stem}.counts.json"
    if answer.exists():
        return checked_counts(_read(answer), round.circuit.qubits, display_name(answer))
    try:
        write_whole(circuit, round.circuit.to_qasm().encode())
        write_whole(folder / f"{stem}.shots.txt", b"%d\n" % round.shots)
    except OSError as error:
        raise DnrError(f"cannot write {error.filename}: {error.strerror}") from None
    raise WaitingError(
        f"run {display_name(circuit)} with {round.shots} shots, and save its counts beside it "
        f"as {answer.name}"
    )


def _read(path: Path) -> object:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(found := dict(pairs)) < len(pairs):
            raise ValueError("it has a key twice")
        return found

    try:
        text = read_source(path, max_bytes=_MOST_BYTES).text
        document = json.loads(text, object_pairs_hook=without_repeats)
    except InputError as error:
        raise DnrError(error.diagnostics[0].message) from None
    except (ValueError, RecursionError) as error:
        help = "write it with `json.dump(counts, file)`"
        raise DnrError(f"cannot read {display_name(path)} as JSON ({error}): {help}") from None
    return document[0] if isinstance(document, list) and len(document) == 1 else document
