"""The structured error of ranges, fitted together with the positions.

Each round weighs the links, solves for the biases that the positions cannot absorb, and measures
the noise in what is left.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from rangefix.arrays import Floats
from rangefix.estimate.links import Links
from rangefix.estimate.mixture import inlier_probability
from rangefix.estimate.sensor import RangeSensor
from rangefix.estimate.uncertainty import whitened_jacobians

_MOST_ROUNDS = 15
_SCALE_SPREAD = 0.05
_BIAS_SPREADS = (0.0, 0.3, 0.6, 1.2)
"""The spreads of the anchors' biases that are tried, in units of the noise."""
_SHAPES = np.array([0.0, 0.05, 0.2, 0.5, 0.8, 0.95, 0.99])
"""The shares of the variance, at a typical distance, that may grow with distance."""
_FEWEST_FOR_NOISE = 4.0

_NORMAL = np.linspace(-6.0, 6.0, 121)
_KEPT_VARIANCE = np.average(
    _NORMAL**2, weights=np.exp(-0.5 * _NORMAL**2) * inlier_probability(_NORMAL)
)
"""What is left of Gaussian noise once its tails are weighed down as possible outliers."""


@dataclass(frozen=True)
class Calibration:
    """A sensor, and the (m,) biases to take off each anchor's ranges before using it."""

    sensor: RangeSensor
    anchor_bias_m: Floats


def calibrate(
    links: Links,
    positions: Floats,
    start: Calibration,
    *,
    least_noise: float | None,
    common: bool = True,
    by_anchor: bool = False,
) -> Calibration:
    """Improve on `start`, from raw `links` and (n, r) `positions` that roughly fit them.

    `common` learns the scale and offset, and `by_anchor` the biases. The noise is learned, down to
    `least_noise`, unless that is None.
    """
    sensor, biases = start.sensor, start.anchor_bias_m
    typical = max(float(np.median(links.lengths()[links.heard])), 1e-6)
    freedom = np.inf
    for _ in range(_MOST_ROUNDS):
        corrected = replace(links, readings=links.readings - biases[links.columns], sensor=sensor)
        noise = float(sensor.sigma(np.array(typical)))
        step = _Linearised(corrected, positions)
        now = np.concatenate([[sensor.scale - 1, sensor.offset_m], biases if by_anchor else []])
        spreads = _prior_spreads(typical, noise, common, len(now) - 2)
        change, moves, errors = step.solve(now, spreads)

        positions = positions + moves
        scale = float(np.clip(sensor.scale + change[0], 0.5, 2.0))
        sensor = replace(sensor, scale=scale, offset_m=float(sensor.offset_m + change[1]))
        biases = biases + change[2:] if by_anchor else biases
        shares = step.redundancies * np.isnan(links.given_sigmas)
        if least_noise is not None and shares.sum() >= _FEWEST_FOR_NOISE:
            freedom = float(shares.sum())
            squares = step.weights * (shares > 0) * errors**2 / _KEPT_VARIANCE
            # Falling slowly lets the positions keep up, so that good links are not lost on the way.
            least = max(least_noise, noise / 4)
            sensor = _with_noise(sensor, squares, shares, step.misfit.distances, typical, least)
        moved = abs(change[0]) * typical + np.abs(change[1:]).max()
        if abs(sensor.sigma(np.array(typical)) / noise - 1) < 0.02 and moved < 0.1 * noise:
            break
    return Calibration(_cautious(sensor, freedom), biases)


class _Linearised:
    """The weighted fit about the present positions."""

    def __init__(self, links: Links, positions: Floats):
        self.links = links
        self.misfit = links.misfit(positions)
        weights = inlier_probability(self.misfit.residuals) * links.heard
        # A few links that agree by chance say nothing about the sensor.
        is_located = weights.sum(axis=1) > np.maximum(links.dimensions, 0.45 * links.counts)
        self.weights = weights * is_located[:, None]
        self.jacobians = whitened_jacobians(links, positions, self.misfit, self.weights)
        information = self.jacobians.swapaxes(1, 2) @ self.jacobians
        reach = (self.misfit.distances + self.misfit.sigmas).max(axis=1)
        damping = 25 / reach**2 + 1e-12 * np.einsum('nii->n', information)
        information += damping[:, None, None] * np.eye(links.dimensions)
        self.shifts = self.jacobians @ np.linalg.inv(information)
        leverages = np.einsum('nki,nki->nk', self.shifts, self.jacobians)
        self.redundancies = self.weights * np.maximum(1 - leverages, 0.0)

    def solve(self, now: Floats, spreads: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the change in scale, offset and biases, the positions' moves, and the errors left.

        `spreads` has a row of prior standard deviations for each hypothesis.
        """
        distances, sigmas, residuals = self.misfit
        roots = np.sqrt(self.weights)
        of_anchor = self.links.columns[..., None] == np.arange(len(now) - 2)
        effects = np.dstack([distances, np.ones_like(distances), of_anchor])
        whitened = effects * (roots / sigmas)[..., None]
        absorbed = self.shifts.swapaxes(1, 2) @ whitened
        visible = (whitened - self.jacobians @ absorbed).reshape(-1, len(now))
        information = visible.T @ visible
        pull = visible.T @ (roots * residuals).ravel() + information @ now
        change = _averaged_estimate(information, pull, spreads) - now

        errors = residuals * sigmas - effects @ change
        moves = np.einsum('nki,nk->ni', self.shifts, errors * roots / sigmas)
        explained = np.einsum('nki,ni->nk', self.jacobians, moves) * sigmas / (roots + 1e-100)
        return change, moves, errors - explained


def _prior_spreads(typical: float, noise: float, common: bool, anchors: int) -> Floats:
    """Return a row for each hypothesis on which of the errors are there at all."""
    scales = (0.0, _SCALE_SPREAD) if common else (0.0,)
    offsets = (0.0, max(noise, _SCALE_SPREAD * typical)) if common else (0.0,)
    hypotheses = product(scales, offsets, _BIAS_SPREADS if anchors else (0.0,))
    return np.array([[s, o] + [b * noise] * anchors for s, o, b in hypotheses])


def _averaged_estimate(information: Floats, pull: Floats, spreads: Floats) -> Floats:
    """Average the hypotheses' estimates by their evidence: what is not shown stays nominal."""
    precisions = spreads[:, :, None] * information * spreads[:, None]
    precisions += np.eye(len(pull)) * (1 + 1e-12 * precisions.max())
    estimates = spreads * np.linalg.solve(precisions, (spreads * pull)[..., None])[..., 0]
    evidence = 0.5 * (estimates @ pull - np.linalg.slogdet(precisions)[1])
    evidence -= np.log(3.0) * np.count_nonzero(spreads[:, :2], axis=1)
    shares = np.exp(evidence - evidence.max())
    return shares @ estimates / shares.sum()


def _with_noise(
    sensor: RangeSensor,
    squares: Floats,
    shares: Floats,
    distances: Floats,
    typical: float,
    least: float,
) -> RangeSensor:
    """Fit σ₀ and ρ to squared errors that are each worth `shares` of a degree of freedom."""
    profiles = 1 + _SHAPES[:, None] * ((distances.ravel() / typical) ** 2 - 1)
    variances = np.maximum((squares.ravel() / profiles).sum(axis=1) / shares.sum(), least**2)
    evidence = -0.5 * (shares.sum() * np.log(variances) + np.log(profiles) @ shares.ravel())
    if variances.max() == least**2:
        return replace(sensor, noise_m=least, noise_per_m=0.0)
    chances = np.exp(evidence - evidence.max())
    variances *= chances / chances.sum()
    return replace(
        sensor,
        noise_m=float(np.sqrt(variances @ (1 - _SHAPES))),
        noise_per_m=float(np.sqrt(variances @ _SHAPES)) / typical,
    )


def _cautious(sensor: RangeSensor, freedom: float) -> RangeSensor:
    """Widen a noise learned from few residuals, until its 95% ellipse is that of Student's t."""
    if freedom == np.inf:
        return sensor
    exponent = -2 * np.log(0.05) / freedom
    factor = float(np.sqrt(np.expm1(exponent) / exponent))
    return replace(sensor, noise_m=sensor.noise_m * factor, noise_per_m=sensor.noise_per_m * factor)
