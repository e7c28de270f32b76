"""Decoders and surrogates for the tests of the circuit."""

import numpy as np
import plain

from dnrlang.network.topology import Tree
from dnrlang.quantum import register as widths
from dnrlang.quantum.decoder import Encoding
from dnrlang.quantum.surrogate import Surrogate


def encoding_of(problem, ties=None):
    tree = Tree(problem.graph, problem.start)
    register = widths.size_register(tree, ties or problem.ties(problem.start), problem.movable)
    return Encoding(tree, problem.start, register, problem.movable)


def random_surrogate(widths):
    surrogate = Surrogate(np.array(widths))
    surrogate.theta[:] = np.random.default_rng(1).normal(size=len(surrogate.theta))
    return surrogate, plain.features(widths, plain.all_actions(widths)) @ surrogate.theta
