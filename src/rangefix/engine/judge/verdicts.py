"""The rules by which any path is judged, whether tracked or smoothed.

Tables are (n, K): an entry for each link of each fix.
"""

from enum import IntEnum

import numpy as np

from rangefix.arrays import Bools, Floats, Ints
from rangefix.engine.model.radio import Radio
from rangefix.engine.solve.snapshot.batched import damped_inverse
from rangefix.engine.solve.snapshot.uncertainty import long_axes, protection_radii

MARGIN = 1.2
"""On the variance: no real motion is quite any mode's, which a track cannot see."""
VERDICT_WINDOWS = 2.0
DOUBTING_ODDS = 0.5
_ACCUSING_ODDS, _ACCUSING_SIGMAS = 0.97, 4.0
_ROUGHEST, _PROTECTION_SIGMAS = 3.0, 5.0


class Doubt(IntEnum):
    """Why a fix is ambiguous: a place in `REASONS`. A later one overrides an earlier."""

    NONE = 0
    RIVAL = 1
    UNFIT = 2
    MISFIT = 3
    SHARED = 4


REASONS = np.array(
    [
        '',
        'another position fits the readings about as well',
        'too many of its readings do not fit this position',
        'the ranges do not fit the anchors: check their positions, the unit and any offset',
        'about half of its readings fit no track: do two radios share this id?',
    ],
    dtype=object,
)


def are_accused(bad: Floats, excess: Floats) -> Bools:
    """Take the chance that each link is grossly wrong, and by how many σ."""
    return (bad > _ACCUSING_ODDS) & (excess > _ACCUSING_SIGMAS)


def link_scores(bad: Floats, excess: Floats) -> Floats:
    """A lone wild reading counts for little until its link is known to be in a bad spell."""
    return bad * excess + (1 - bad) * np.minimum(excess, 2.0)


def are_to_blame(wrong: Bools, to_anchors: Bools) -> Bools:
    """One bad link between two nodes does not say which of them is at fault."""
    return (wrong * np.where(to_anchors, 1.0, 0.5)).sum(axis=1) >= 1


def roughness(lasting: Floats, bad: Floats, in_use: Bools, dimensions: int, radio: Radio) -> Floats:
    """Return a factor on the variances, from the links' `lasting` errors in σ.

    Where the errors that show are large or many, so are those that hide in the position.
    """
    spare = np.maximum(in_use.sum(axis=1) - dimensions, 0) + 1
    squares = (np.minimum(lasting**2, _ROUGHEST**2) * in_use).sum(axis=1)
    large = np.maximum(squares / spare + 1 - radio.noise.lasting_share, 1.0)
    return large * (1 + 2 * (bad * in_use).sum(axis=1) / spare)


def admit_misses(
    covariances: Floats, misses: Floats, in_use: Bools, fitting: Bools, needed: Ints | int
) -> Bools:
    """Say which fixes their links outvote, and widen those by the links' `misses` in m²."""
    agreeing, counts = fitting.sum(axis=1), in_use.sum(axis=1)
    is_unfit = (agreeing < counts) & ((2 * agreeing <= counts) | (agreeing < needed))
    if is_unfit.any():
        shifts = (misses * (in_use & ~fitting)).sum(axis=1) / np.maximum(counts, 1) ** 2
        covariances += (is_unfit * shifts)[:, None, None] * np.eye(covariances.shape[-1])
    return is_unfit


def guarded_radii(jacobians: Floats, covariances: Floats, longest_links: Floats) -> Floats:
    """A track follows a lasting fault, so only the links heard now can check each other."""
    memory = 0.01 / np.einsum('nii->n', covariances)
    unaided = damped_inverse(jacobians.swapaxes(1, 2) @ jacobians, memory)
    return protection_radii(jacobians, unaided, longest_links) * (longest_links > 0)


def covering(radii: Floats, covariances: Floats) -> Floats:
    """Return protection radii that cover the fixes' own noise too."""
    return np.maximum(radii, _PROTECTION_SIGMAS * long_axes(covariances))


def heading_variances(turns: Floats, covariances: Floats) -> Floats:
    """Return the variances of the angles of (n, 2) turns."""
    across = turns[:, ::-1] * (-1, 1) / ((turns**2).sum(axis=1, keepdims=True) + 1e-12)
    return np.einsum('ni,nij,nj->n', across, covariances, across)


def well_conditioned(covariances: Floats) -> Floats:
    """Keep covariances symmetric and positive definite through rounding."""
    covariances = (covariances + covariances.swapaxes(1, 2)) / 2
    diagonal = np.einsum('nii->ni', covariances)
    diagonal += 1e-12 + 1e-9 * np.abs(diagonal)
    return covariances
