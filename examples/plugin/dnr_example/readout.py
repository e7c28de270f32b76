"""A backend: Qiskit Aer, with a chance that each qubit is read wrongly."""

from typing import Annotated

from annotated_types import Ge, Le
from qiskit_aer.noise import NoiseModel, ReadoutError
from qiskit_aer.primitives import SamplerV2

import dnrlang


@dnrlang.plugin("backend", price_usd=0)
def readout(seed: int, *, error: Annotated[float, Ge(0), Le(1)] = 0.02) -> SamplerV2:
    noise = NoiseModel()
    noise.add_all_qubit_readout_error(ReadoutError([[1 - error, error], [error, 1 - error]]))
    return SamplerV2(seed=seed, options={"backend_options": {"noise_model": noise}})
