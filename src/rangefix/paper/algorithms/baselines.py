"""The two ways to identify corrupted nodes that the paper compares with. Both need every link."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from rangefix.arrays import Bools, Floats
from rangefix.errors import InputError
from rangefix.paper.algorithms.identify import highest
from rangefix.paper.algorithms.programs import complete_arrays, solved

PUBLISHED_LAMBDAS = (1.0, 2.0, 5.0, 10.0, 20.0)


def naive(anchors: ArrayLike, ranges: ArrayLike, alpha: int) -> Bools:
    """Flag the `alpha` targets whose squared ranges have the largest norm."""
    return highest(np.linalg.norm(complete_arrays(anchors, ranges)[1] ** 2, axis=1), alpha)


def srpca(
    anchors: ArrayLike, ranges: ArrayLike, alpha: int, lambdas: Sequence[float] = PUBLISHED_LAMBDAS
) -> Bools:
    """Flag `alpha` targets by structured robust PCA, with one vote for each λ.

    For λ ≥ 1, as published, the optimum is S = 0, so the votes rank the solver's residue.
    A λ near 0.5 separates the corrupted columns as intended.
    """
    norms = outlier_norms(complete_arrays(anchors, ranges)[1], lambdas)
    return highest(sum(highest(of_one_lambda, alpha) for of_one_lambda in norms), alpha)


def outlier_norms(ranges: Floats, lambdas: Sequence[float]) -> list[Floats]:
    """For each λ, S's column norms at the least ‖F̃ − S‖* + λ‖S‖₁,₂, for F̃ of unit norm."""
    import cvxpy as cp

    if not len(lambdas) or not all(0 < value < np.inf for value in lambdas):
        raise InputError(f'lambdas must be one or more positive numbers, not {lambdas!r}')
    squares = ranges.T**2
    squares = squares / (np.linalg.norm(squares, 2) or 1.0)
    s, weight = cp.Variable(squares.shape), cp.Parameter(nonneg=True)
    program = cp.Problem(cp.Minimize(cp.normNuc(squares - s) + weight * cp.sum(cp.norm(s, axis=0))))
    norms = []
    for weight.value in lambdas:
        norms.append(np.linalg.norm(solved(program, s, 'SCS'), axis=0))
    return norms
