"""The textbook form of the bound, to time ours against: one cone and big Ms for each line.

It knows only lines and constant powers, and takes voltages to lie between 0.8 and 1 pu.
"""

from pyscipopt import SCIP_PARAMSETTING, Model, quicksum

LOWEST, HIGHEST = 0.8**2, 1.0
TOTAL_LOAD = 10.0  # in the model's unit of power


def solve_big_m(graph, data, cutoff_kw: float, time_s: float) -> tuple[float, float]:
    """Return the bound in kW, and the CPU seconds of the solve."""
    draws = {bus: d.load_kva + d.steady_kva for bus, d in data.buses.items()}
    base_kva = sum(map(abs, draws.values())) / TOTAL_LOAD
    most = 1.1 * TOTAL_LOAD
    sources = set(graph.network.sources)
    model = Model()
    model.hideOutput()
    v = {bus: model.addVar(lb=HIGHEST if bus in sources else LOWEST, ub=HIGHEST) for bus in draws}
    active, reactive, parents = ({bus: [] for bus in draws} for _ in range(3))
    losses_kw = []
    for section in data.sections:
        i, j, z = section.from_bus, section.to_bus, section.z_per_kva * base_kva
        closed = model.addVar(vtype="B")
        forward, backward = (model.addVar(vtype="B", ub=end not in sources) for end in (j, i))
        p, q = (model.addVar(lb=-most, ub=most) for _ in range(2))
        current = model.addVar(ub=most**2)
        model.addCons(forward + backward == closed)
        for flow in (p, q, -p, -q):
            model.addCons(flow <= most * closed)
        model.addCons(current <= most**2 * closed)
        mismatch = v[i] - v[j] - 2 * (z.real * p + z.imag * q) + abs(z) ** 2 * current
        for side in (mismatch, -mismatch):
            model.addCons(side <= (HIGHEST - LOWEST) * (1 - closed))
        model.addCons(p * p + q * q <= current * v[i])
        for inflows, sent, part in ((active, p, z.real), (reactive, q, z.imag)):
            inflows[i].append(-sent)
            inflows[j].append(sent - part * current)
        parents[j].append(forward)
        parents[i].append(backward)
        losses_kw.append(z.real * base_kva * current)
    for bus in sorted(draws.keys() - sources):
        model.addCons(quicksum(active[bus]) == draws[bus].real / base_kva)
        model.addCons(quicksum(reactive[bus]) == draws[bus].imag / base_kva)
        model.addCons(quicksum(parents[bus]) == 1)
    model.setObjective(quicksum(losses_kw))
    model.setObjlimit(cutoff_kw)
    # With the optimum as the cutoff, these two only cost time.
    model.setHeuristics(SCIP_PARAMSETTING.OFF)
    model.setParams({"propagating/obbt/freq": -1})
    model.setParams({"timing/clocktype": 1, "limits/time": time_s, "limits/gap": 1e-4})
    model.optimize()
    return min(model.getDualbound(), cutoff_kw), model.getSolvingTime()
