"""AC power flow for each kind of model. A result never depends on what was solved before."""

from dnrlang.grid.flow import Oracle
from dnrlang.grid.network import BalancedModel, DssModel, Network


def oracle_for(network: Network) -> Oracle:
    if isinstance(network.model, BalancedModel):
        from dnrlang.grid.oracles.balanced import BalancedOracle

        return BalancedOracle(network, network.model)
    if isinstance(network.model, DssModel):
        from dnrlang.grid.oracles.unbalanced import UnbalancedOracle

        return UnbalancedOracle(network, network.model)
    from dnrlang.grid.oracles.pandapower import PandapowerOracle

    return PandapowerOracle(network, network.model)
