"""Each round's circuit, counts or Hamiltonian, as a file."""

import json

from dnrlang.diagnostics import DnrError
from dnrlang.quantum.round import round_name
from dnrlang.runtime.rounds import circuit_caveat, replayed
from dnrlang.store.folder import Store, StoredRun
from dnrlang.store.records import CircuitRecord, circuit_of, counts_by_bits, of_type

ENDINGS = {"qasm": "qasm", "counts": "counts.json", "hamiltonian": "json"}


def round_files(store: Store, run: StoredRun, kind: str) -> tuple[dict[str, str], str]:
    """Return the texts by name, and how they may differ from what really ran."""
    records, caveat = of_type(store.records(run), CircuitRecord), ""
    if not records:
        raise DnrError(f"run {run.id} has no circuits")
    if kind == "hamiltonian":
        operators = [each.hamiltonian for each in replayed(store, run)]
        terms = ([(label, weight.real) for label, weight in x.to_list()] for x in operators)
        texts = [
            json.dumps({"qubits": x.num_qubits, "terms": own}) for x, own in zip(operators, terms)
        ]
    elif kind == "counts":
        texts = [json.dumps(counts_by_bits(record), indent=0) for record in records]
    elif run.trial.point.settings.qite.ansatz == "ideal":
        raise DnrError(f"run {run.id} has no circuits: it sampled the ideal state classically")
    else:
        caveat = circuit_caveat(run)
        texts = [circuit_of(x).to_qasm() + f"// Note: {caveat}.\n" * bool(caveat) for x in records]
    names = (f"{round_name(each['window'], each['round'])}.{ENDINGS[kind]}" for each in records)
    return dict(zip(names, texts)), caveat
