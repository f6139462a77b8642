"""Algorithm 2: which nodes are corrupted."""

from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from rangefix.arrays import Bools, Floats
from rangefix.errors import InputError
from rangefix.paper.algorithms.system import LinearSystem


def corruption_scores(anchors: ArrayLike, ranges: ArrayLike) -> Floats:
    """Return each target's score in m²: the norm of its column in the paper's outlier matrix S.

    R̄ has orthonormal rows, so the ℓ1,2 program has the closed form S = R̄ᵀR̄M̃, which is what a
    least-squares fit of [X 1] leaves over. A target that Algorithm 1 cannot place gets NaN.
    """
    system = LinearSystem.without_central(anchors, ranges)
    if not system.solvable.any():
        return system.for_all_targets(np.empty(0))
    span = np.linalg.svd(system.rows, full_matrices=False)[0]  # numpy 1.21 stacks no qr
    fitted = span @ (system.values[:, None] @ span).transpose(0, 2, 1)
    leftover = np.linalg.norm(system.values - fitted[..., 0], axis=1)
    return system.for_all_targets(leftover * system.scale**2)


def highest(scores: ArrayLike, alpha: int) -> Bools:
    """Flag the `alpha` highest scores. NaN ranks last, and the earlier of two equals first."""
    if not isinstance(alpha, Integral) or alpha < 0:
        raise InputError(f'alpha must be a whole number of at least 0, not {alpha!r}')
    order = np.argsort(-np.asarray(scores, dtype=float), kind='stable')
    flagged = np.zeros(len(order), dtype=bool)
    flagged[order[:alpha]] = True
    return flagged
