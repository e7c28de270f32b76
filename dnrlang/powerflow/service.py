"""The one way to a power flow: an engine and a bounded cache, for each network and process."""

import threading
from collections import OrderedDict
from collections.abc import Callable

from dnrlang.diagnostics.activity import doing
from dnrlang.network.network import Network
from dnrlang.network.profile import Loading
from dnrlang.powerflow.flow import NO_SOLUTION, Detail, Flow, Injection, Solver
from dnrlang.powerflow.kinds import solver_for

_CACHE_BYTES, _BYTES_PER_ENTRY = 48_000_000, 10_000

# Takes the ids of all open branches, and the factor on all loads.
Oracle = Callable[[frozenset[str], float], Flow | float]


class PowerFlowService:
    """A result never depends on what was solved before, so the cache changes no answer."""

    def __init__(self, solver: Solver) -> None:
        self.solver = solver
        self._cache: OrderedDict[tuple[frozenset[str], Loading], Detail] = OrderedDict()

    @property
    def is_own_oracle(self) -> bool:
        return isinstance(self.solver, OwnOracle)

    def solve(self, open_ids: frozenset[str], loading: Loading = 1.0) -> Detail:
        if (key := (open_ids, loading)) not in self._cache:
            self._cache[key] = detail = self.solver.detail(open_ids, loading)
            array_bytes = 3 * getattr(detail.flow.currents_kva, "nbytes", 0)
            if len(self._cache) > 2 + _CACHE_BYTES // (_BYTES_PER_ENTRY + array_bytes):
                self._cache.popitem(last=False)
        self._cache.move_to_end(key)
        return self._cache[key]


class OwnOracle:
    """A user's function as a solver. It takes radial configurations, and a factor on all loads."""

    def __init__(self, oracle: Oracle) -> None:
        self._oracle = oracle

    def detail(self, open_ids: frozenset[str], loading: Loading) -> Detail:
        assert isinstance(loading, float)
        answer = self._oracle(open_ids, loading)
        flow = answer if isinstance(answer, Flow) else Flow(float(answer))
        return Detail(flow if flow.converged else NO_SOLUTION)

    def injections(self) -> list[Injection]:
        return []


# An engine serves one thread. Only the latest network's is kept, since a large one fills memory.
_latest = threading.local()


def power_flow_for(network: Network) -> PowerFlowService:
    # Marking branches as fixed, or adding a profile, leaves the same model and the same flows.
    model = getattr(_latest, "model", None)
    if model is not network.model and (model is None or _latest.network.digest != network.digest):
        release_power_flow()
        with doing("building the power flow model"):
            _latest.service = PowerFlowService(solver_for(network))
    _latest.model, _latest.network = network.model, network
    service: PowerFlowService = _latest.service
    return service


def release_power_flow() -> None:
    """Free the engine and its cache."""
    vars(_latest).clear()
