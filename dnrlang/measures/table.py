"""Every measure. Each can be the objective, a limit, a trade-off's axis and an expectation."""

from dnrlang.measures.electrical import FEEDER_PEAK, MAX_LOADING, MIN_VOLTAGE, VOLTAGE_DEVIATION
from dnrlang.measures.loss import LOSS, OPERATIONS
from dnrlang.measures.money import YEARLY_COST
from dnrlang.measures.reliability import ENS, SAIDI, SAIFI

MEASURES = {
    measure.name: measure
    for measure in (
        *(LOSS, OPERATIONS, MIN_VOLTAGE, MAX_LOADING, VOLTAGE_DEVIATION, FEEDER_PEAK),
        *(SAIFI, SAIDI, ENS, YEARLY_COST),
    )
}
