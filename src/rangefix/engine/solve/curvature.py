"""What straight lines miss about circles, once a track is vague enough for it to matter.

Along a track's weakest axis, the readings change with the square of a step. Where the other
coordinates can take that up, the track lies on an arc, and its covariance must span the sag. Where
they cannot, as in the plane of level anchors, the readings bound the step though none has a slope.
"""

import numpy as np

from rangefix.arrays import Floats
from rangefix.engine.model.radio import Radio
from rangefix.engine.model.rows import Rows, distances_to
from rangefix.engine.solve.span import Fit, Span

_NEGLIGIBLE = 0.2
"""A sag below this many σ is ignored."""
_BOUND = 0.7


def allow_for_curvature(
    means: Floats, covariances: Floats, span: Span, fit: Fit, gains: Floats
) -> Floats:
    """Correct the (n, J) states in place, and return the change in their evidence."""
    r, changes = fit.paths.shape[-1], np.zeros(fit.evidence.shape)
    vagueness = np.einsum('njii->nj', covariances[..., :r, :r])
    room = (2 * fit.distances * np.sqrt(fit.variances)).min(axis=-1)
    vague = np.nonzero(vagueness > _NEGLIGIBLE * room)
    if not len(vague[0]):
        return changes

    covariance = covariances[vague]
    variances, axes = np.linalg.eigh(covariance[:, :r, :r])
    variance, axis = variances[:, -1:], axes[..., -1:]
    slopes = (fit.design[vague][..., :r] @ axis)[..., 0]
    bends = np.maximum(1 - slopes**2, 0.0) / (2 * np.maximum(fit.distances[vague], variance**0.5))
    along = (covariance[..., :r] @ axis)[..., 0] / variance  # the state's change for a unit step
    sag = (bends[:, None] @ gains[vague])[:, 0]
    lengthwise = (sag[:, None, :r] @ axis)[:, 0]
    sag -= along * lengthwise
    misfit = ((fit.whitener[vague] @ bends[..., None]) ** 2).sum(axis=1) + lengthwise**2 / variance

    bounded = 1 / np.maximum(1 / variance, _BOUND * np.sqrt(misfit))
    covariance += ((bounded - variance) * along)[..., None] * along[:, None]
    covariance += (2 * bounded**2 * sag)[..., None] * sag[:, None]
    covariances[vague] = covariance
    changes[vague] = np.log(bounded / variance)[:, 0] / 2
    return changes


def off_the_pole(rows: Rows, positions: Floats, covariances: Floats, radio: Radio) -> Rows:
    """Return (n, M) rows of RSSI as a track must read them whose doubt reaches their far ends.

    Averaged over that doubt, the logarithm has no pole. What the average hides is further noise,
    which may last or not, and so counts as both.
    """
    rows, doubts = rows.copy(), np.einsum('nii->n', covariances)[:, None] / positions.shape[1]
    squares = distances_to(rows, positions[:, None]) ** 2
    hidden = doubts**2 / (doubts + squares)
    rows['drop_squared'] += hidden
    rows['doubt'] += hidden
    rows['stated'] += hidden * radio.sensor.slope(np.sqrt(squares + hidden)) ** 2
    return rows
