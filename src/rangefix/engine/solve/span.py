"""The solver: a target's path through a span of readings, each at its own time.

It serves a track's next few readings and a second look at the past alike. The path is a Gaussian
process, so the unknowns are one number a reading. Each pass linearises about the last pass's path,
and weighs each reading by what the others predict for it (expectation propagation). Most spans
need one pass.

Arrays run over n spans, J modes of motion and M readings.
"""

from typing import Any, NamedTuple

import numpy as np

from rangefix.arrays import Bools, Floats
from rangefix.engine.model import faults
from rangefix.engine.model.faults import Weighed, Weights
from rangefix.engine.model.motion import wander
from rangefix.engine.model.radio import Radio
from rangefix.engine.model.rows import Rows

_SETTLED = 0.3
"""A pass is the last if another would move no reading by more than this many σ."""
_CONDEMNED = 0.5
_ROUNDING = 1e-9
_MANY_MATRICES = 100


class Span(NamedTuple):
    """Readings, and what is believed before them.

    A state is the position and the velocity at the span's start, the target's own offset, and
    perhaps its odometer's turn and each link's lasting error, in units of its standard deviation.
    With odometry, the velocity is only what that does not account for.
    """

    rows: Rows
    """(n, M)"""
    heard: Bools
    """(n, M) false for padding, and for readings that are only to be judged."""
    lags: Floats
    """(n, M) seconds since the start."""
    bad: Floats
    """(n, M) the chance that the link is in a bad spell."""
    means: Floats
    """(n, J, s)"""
    covariances: Floats
    agilities: Floats
    """(n, J, r)"""
    log_chances: Floats
    """(n, J) of each mode."""
    remembered: Floats
    """(n, M, links) how much of each link's error in the state is left in each reading."""
    renewed: Floats
    """(n, M, M) the covariance of the rest of the lasting errors."""
    steering: Floats
    """(n, M, r, 2) the travel since the start for each unit of turn; (n, M, r, 0) without one."""
    vouched: Floats
    """(n, M) how surely a bad spell would be the link's fault, and not that of the path."""


class Fit(NamedTuple):
    """The outcome of a pass. Errors are signed so that an obstruction makes them positive."""

    paths: Floats
    """(n, J, M, r) the positions at the readings' times."""
    distances: Floats
    design: Floats
    """(n, J, M, s) each reading's gradient by the state."""
    covaried: Floats
    """(n, J, M, s) each reading's covariance with the state."""
    whitener: Floats
    """(n, J, M, M) the inverse Cholesky factor of the readings' covariance."""
    pulls: Floats
    """The readings' precision times their innovations."""
    white: Floats
    lasting: Floats
    """The standard deviation of each reading's lasting error."""
    errors: Floats
    """Each reading against what the others predict."""
    doubts: Floats
    """The variance of those predictions."""
    variances: Floats
    excesses: Floats
    """With `variances`, the weights that the pass used."""
    good: Floats
    bad: Floats
    misfits: Floats
    """(n, J) the χ² that is not put down to gross errors."""
    evidence: Floats
    """(n, J) the log density of the readings."""

    def weighed(self, span: Span, radio: Radio) -> Weighed:
        total = self.white + self.lasting**2
        return faults.weigh(
            self.errors, self.doubts, self.white, total, span.bad[:, None], radio.noise.shares
        )


def fit_span(
    span: Span,
    radio: Radio,
    passes: int,
    paths: Floats | None = None,
    weights: Weights | None = None,
) -> Fit:
    """Fit each mode of each span. `paths` and `weights` are those to begin with, if known."""
    r = span.agilities.shape[-1]
    coasting = _along(span, span.means)
    paths = coasting if paths is None else paths
    fit, weighed = _one_pass(span, radio, coasting, paths, weights)
    if passes == 1:
        return fit

    # What a straight line left out of each circle, and what the new weights would change.
    scales = fit.doubts + fit.white
    moves = ((fit.paths - paths) ** 2).sum(axis=-1)
    slopes = (fit.design[..., :r] ** 2).sum(axis=-1)
    changes = moves / (2 * fit.distances) * np.sqrt(slopes / (fit.white + fit.lasting**2))
    old, new = (scales / (fit.doubts + w.variances) for w in (fit, weighed.weights))
    shifts = new * (fit.errors - weighed.weights.excesses) - old * (fit.errors - fit.excesses)
    leverages = fit.doubts / scales
    changes += np.abs(shifts) * np.sqrt(leverages / scales)
    changes += np.abs(np.log((1 - new * leverages + 1e-9) / (1 - old * leverages + 1e-9))) / 2
    # A mode that has lost need not be exact.
    standing = fit.evidence + span.log_chances
    matters = np.exp((standing - standing.max(axis=1, keepdims=True)) / 4)
    again = ((changes * span.heard[:, None]).max(axis=-1) * matters).max(axis=1) > _SETTLED
    if not again.any():
        return fit

    weights = _worst_first(span, fit, weighed.weights, new < _CONDEMNED * old)
    if again.all():
        return fit_span(span, radio, passes - 1, fit.paths, weights)
    rest = fit_span(_some(span, again), radio, passes - 1, fit.paths[again], _some(weights, again))
    for whole, part in zip(fit, rest, strict=True):
        whole[again] = part
    return fit


def _one_pass(
    span: Span, radio: Radio, coasting: Floats, paths: Floats, weights: Weights | None
) -> tuple[Fit, Weighed]:
    rows, sensor, r = span.rows, radio.sensor, paths.shape[-1]
    heard = span.heard[:, None]
    beliefs = span.bad[:, None], radio.noise.shares, span.vouched[:, None]

    # The model, linearised about the paths.
    offsets = paths - rows['place'][:, None]
    distances = np.sqrt((offsets**2).sum(axis=-1) + (rows['drop_squared'] + 1e-18)[:, None])
    slopes, own = radio.sign * sensor.slope(distances), sensor.sigma(distances) ** 2
    white = (1 - radio.noise.lasting_share) * own + rows['stated'][:, None]
    lasting = np.sqrt(radio.noise.lasting_share * own + slopes**2 * rows['doubt'][:, None])
    design = np.empty((*distances.shape, span.means.shape[-1]))
    design[..., :r] = gradients = offsets * (slopes / distances)[..., None]
    design[..., r : 2 * r] = gradients * _wide(span.lags)
    design[..., 2 * r] = 1.0
    first_error = 2 * r + 1 + span.steering.shape[-1]
    design[..., first_error:] = lasting[..., None] * span.remembered[:, None]
    values = (rows['value'] - radio.biases(rows['end']))[:, None]
    innovations = radio.sign * (values - sensor.expected(distances))
    innovations -= (gradients * (coasting - paths)).sum(axis=-1)
    innovations -= (design[..., first_error:] @ span.means[..., first_error:, None])[..., 0]
    innovations -= span.means[..., 2 * r, None]
    if span.steering.size:
        design[..., 2 * r + 1 : first_error] = (gradients[..., None] * span.steering[:, None]).sum(
            axis=-2
        )

    # How the readings vary together: through the state, the motion and the lasting errors.
    covaried = design @ span.covariances
    wandering = wander(span.lags[:, :, None], span.lags[:, None])[:, None]
    agile = gradients * span.agilities[:, :, None]
    joint = covaried @ design.swapaxes(-1, -2) + wandering * (agile @ gradients.swapaxes(-1, -2))
    joint += span.renewed[:, None] * lasting[..., None] * lasting[..., None, :]
    diagonal = np.einsum('...ii->...i', joint)
    white += _ROUNDING * np.abs(diagonal)
    total = white + lasting**2

    is_alone = weights is None and distances.shape[-1] == 1
    if weights is None:
        weighed = faults.weigh(innovations, np.abs(diagonal), white, total, *beliefs)
        weights = weighed.weights
    variances = np.where(heard, np.maximum(weights.variances, white), 1e6 * (diagonal + white))
    excesses = np.where(heard, weights.excesses, innovations)
    diagonal += variances
    root = _cholesky(joint)
    whitener = inverse_of_lower(root)
    whitened = whitener @ (innovations - excesses)[..., None]
    pulls = (whitened.swapaxes(-1, -2) @ whitener)[..., 0, :]

    # Leave each reading out in turn, and see what the others make of it.
    precisions = (whitener**2).sum(axis=-2)
    errors, doubts = pulls / precisions + excesses, np.maximum(1 / precisions - variances, 0.0)
    if not is_alone:
        weighed = faults.weigh(errors, doubts, white, total, *beliefs)
    evidence = np.log(np.where(heard, weighed.densities * 2.5066, 1.0) / np.sqrt(precisions))
    surprises, squares, good = pulls**2 / precisions, whitened[..., 0] ** 2, weighed.good
    evidence += good * surprises / 2 - np.log(np.einsum('...ii->...i', root))
    # Readings that contradict each other each claim the whole misfit, which can go only once.
    misfits = np.maximum((squares - (1 - good) * surprises).sum(axis=-1), 0.0)

    moved = coasting + _along(span, (pulls[..., None, :] @ covaried)[..., 0, :])
    moved += wandering @ (agile * pulls[..., None])
    fit = Fit(
        moved,
        distances,
        design,
        covaried,
        whitener,
        pulls,
        white,
        lasting,
        errors,
        doubts,
        variances,
        excesses,
        good,
        weighed.bad,
        misfits,
        evidence.sum(axis=-1) - misfits / 2,
    )
    return fit, weighed


def _along(span: Span, states: Floats) -> Floats:
    """Return where (n, J, s) states lead at the readings' times."""
    r = span.agilities.shape[-1]
    paths = states[:, :, None, :r] + states[:, :, None, r : 2 * r] * _wide(span.lags)
    if span.steering.size:
        paths += (span.steering[:, None] @ states[:, :, None, 2 * r + 1 : 2 * r + 3, None])[..., 0]
    return paths


def _worst_first(span: Span, fit: Fit, weights: Weights, condemned: Bools) -> Weights:
    """One wrong reading makes its fellows look wrong too, so a pass condemns one link at most."""
    condemned &= span.heard[:, None]
    sizes = np.maximum(fit.errors, -0.8 * fit.errors) / np.sqrt(fit.doubts + fit.white) * condemned
    links = span.rows['link']
    worst = links[np.arange(len(links))[:, None], sizes.argmax(axis=-1)]
    spared = condemned & (links[:, None] != worst[..., None])
    return Weights(
        np.where(spared, fit.variances, weights.variances),
        np.where(spared, fit.excesses, weights.excesses),
    )


def _cholesky(matrices: Floats) -> Floats:
    try:
        return np.linalg.cholesky(matrices)
    except np.linalg.LinAlgError:  # rounding, where the prior is vastly wider than the noise
        extremes = np.linalg.eigvalsh(matrices)[..., [0, -1]]
        lift = 2 * np.maximum(-extremes[..., 0], 0.0) + 1e-12 * np.abs(extremes[..., 1]) + 1e-30
        return np.linalg.cholesky(matrices + lift[..., None, None] * np.eye(matrices.shape[-1]))


def inverse_of_lower(roots: Floats) -> Floats:
    """Invert lower triangles. For many small ones, substitution in all at once beats LAPACK."""
    if roots[..., 0, 0].size < _MANY_MATRICES:
        return np.linalg.inv(roots)
    inverses, scales = np.zeros_like(roots), 1 / np.einsum('...ii->...i', roots)
    for row in range(roots.shape[-1]):
        known = roots[..., row, None, :row] @ inverses[..., :row, :row]
        inverses[..., row, :row] = -known[..., 0, :] * scales[..., row, None]
        inverses[..., row, row] = scales[..., row]
    return inverses


def _wide(by_reading: Floats) -> Floats:
    return by_reading[:, None, :, None]


def _some(arrays: Any, chosen: Bools) -> Any:
    return type(arrays)(*(array[chosen] for array in arrays))
