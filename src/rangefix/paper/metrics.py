"""The paper's measures of identification and estimation (its section 10)."""

import numpy as np
from numpy.typing import ArrayLike

from rangefix.errors import InputError
from rangefix.paper.algorithms.system import checked_arrays


def identification_accuracy(flagged: ArrayLike, corrupted: ArrayLike) -> float:
    """IA: the percentage of the corrupted targets that are flagged, from two (n,) masks."""
    flagged, corrupted = np.asarray(flagged), np.asarray(corrupted)
    if flagged.shape != corrupted.shape or flagged.dtype != bool or corrupted.dtype != bool:
        raise InputError('flagged and corrupted must both hold True or False for each target')
    return 100.0 * float(flagged[corrupted].mean()) if corrupted.any() else np.nan


def estimation_metrics(
    anchors: ArrayLike, ranges: ArrayLike, estimates: ArrayLike, truth: ArrayLike
) -> dict[str, float]:
    """Return MRE, MSP, MSD and MADR, each a mean over the n targets given.

    MRE divides each error by the target's distance from the origin. MSP is the squared error of
    the positions, and MSD that of the ranges that were heard. MADR compares the summed distances
    to the anchors, of the estimate and of the truth.
    """
    anchors, ranges = checked_arrays(anchors, ranges)
    estimates, truth = np.atleast_2d(estimates, truth)
    if not estimates.shape == truth.shape == (len(ranges), anchors.shape[1]):
        raise InputError('estimates and truth must each hold a position for each row of ranges')
    errors = np.linalg.norm(estimates - truth, axis=1)
    estimated, true = (np.linalg.norm(q[:, None] - anchors, axis=2) for q in (estimates, truth))
    return {
        'MRE': float(np.mean(errors / np.linalg.norm(truth, axis=1))),
        'MSP': float(np.mean(errors**2)),
        'MSD': float(np.nanmean((ranges - true) ** 2)),
        'MADR': float(np.mean(estimated.sum(axis=1) / true.sum(axis=1))),
    }
