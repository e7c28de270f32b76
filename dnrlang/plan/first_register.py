"""The decoder with which a plan begins."""

from dnrlang.diagnostics import DnrError
from dnrlang.plan.model import Plan
from dnrlang.quantum.codes import Decoder
from dnrlang.quantum.register import size_register


def first_decoder(plan: Plan) -> Decoder:
    """That of its first window with a circuit; or else one over all the ties of the start."""
    point = next((each for each in plan.points if each.qite), plan.points[0])
    point = point.worked_out(network := plan.networks[point.network_digest])
    problem = point.problem(network)
    if not (ties := problem.graph.found(point.first_register.ties or point.ties)):
        raise DnrError("this network has no tie, and so no register")
    register = size_register(problem.tree(problem.start), ties, problem.movable)
    return Decoder(problem, problem.start, register)
