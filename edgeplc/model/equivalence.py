"""From a general Markov matrix A to the block-diagonal Λ that gives every sequence the same
probability.

With V the left eigenvectors of each diagonal block of A, and C their row sums, W = C⁻¹ V and
Λ = W A W⁻¹. The rows of W sum to 1, so those of Λ do. Λ is unique unless an eigenvalue repeats.
"""

from itertools import accumulate, pairwise

import numpy as np

from edgeplc._core.markov import Floats, States
from edgeplc._errors import InputError
from edgeplc.model.checks import within_blocks

_ROUNDING = 1e-10


def block_diagonal_form(general: Floats, states: States) -> Floats:
    blocks = [slice(*ends) for ends in pairwise([0, *accumulate(states)])]
    basis = np.zeros_like(general)
    for symbol, block in enumerate(blocks):
        values, vectors = np.linalg.eig(general[block, block].T)
        if np.iscomplexobj(values):
            raise InputError(f"the block of symbol {symbol} has complex eigenvalues")
        vectors = vectors.T[np.argsort(-values)]
        basis[block, block] = vectors / vectors.sum(axis=1, keepdims=True)
    result: Floats = basis @ general @ np.linalg.inv(basis)
    if result.min() < -_ROUNDING:
        raise InputError("the equivalent matrix has a negative entry")
    result[within_blocks(states) | (result < 0)] = 0
    return result
