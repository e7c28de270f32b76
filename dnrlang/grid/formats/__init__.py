"""AC power flow for each kind of model. A result never depends on what was solved before."""

from dnrlang.grid.flow import Oracle
from dnrlang.grid.network import BalancedModel, DssModel, Network


def oracle_for(network: Network) -> Oracle:
    if isinstance(network.model, BalancedModel):
        from dnrlang.grid.formats.balanced.oracle import BalancedOracle

        return BalancedOracle(network, network.model)
    if isinstance(network.model, DssModel):
        from dnrlang.grid.formats.opendss.oracle import UnbalancedOracle

        return UnbalancedOracle(network, network.model)
    from dnrlang.grid.formats.pandapower.oracle import PandapowerOracle

    return PandapowerOracle(network, network.model)
