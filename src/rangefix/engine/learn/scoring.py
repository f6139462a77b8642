"""One round of the noise and the agilities: restricted maximum likelihood, by Fisher scoring."""

from dataclasses import dataclass

import numpy as np

from rangefix.arrays import Floats
from rangefix.engine.learn.stretches import Stretches, lifetimes_apart
from rangefix.engine.model import faults
from rangefix.engine.model.motion import wander
from rangefix.engine.model.radio import Noise, Radio
from rangefix.engine.solve.span import Fit, Span

# The noise is fitted as the logs of its white part, its lasting part and that part's lifetime, and
# the log odds of the share that grows with distance. Priors are on these combinations.
_COMBINED = np.array([[1.0, 0, 0, 0], [-1, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]])
_USUAL_GROWTH = -2.5
_AGILITY_SPREAD = 3.0
_MOST_LASTING = 0.03
"""As a share of the distance. Beyond it, ranges err only one way, and are obstructed."""


@dataclass(frozen=True)
class Syllabus:
    """What may be learned, and what is believed before the readings."""

    first: Noise
    spreads: Floats
    """The standard deviations of the priors about `first`."""
    calibrates: bool
    pinned_noise: float | None
    least_noise: float


def scored(
    stretches: Stretches,
    span: Span,
    fit: Fit,
    weighed: faults.Weighed,
    precision: Floats,
    pulls: Floats,
    recency: Floats,
    radio: Radio,
    syllabus: Syllabus,
    typical: float,
) -> tuple[Noise, Floats, float, float]:
    """Return a better noise and agilities, the old noise's log prior, and the step's size."""
    noise, r = radio.noise, span.agilities.shape[-1]
    heard, distances = span.heard, fit.distances[:, 0]
    own = radio.sensor.sigma(distances) ** 2
    now = _parameters(noise, typical)
    growth = noise.growth * typical**2 / (noise.variance + noise.growth * typical**2)
    tilt = noise.growth * distances**2 / own - growth

    # How the readings' covariance changes with each parameter, and last with the agility.
    amplitudes = np.sqrt(noise.lasting_share * own)
    swollen = span.renewed * amplitudes[:, None] * amplitudes[..., None]
    usual = np.einsum('nii->ni', span.renewed) ** -0.5  # an obstruction says nothing of the noise
    lasting = swollen * usual[:, None] * usual[..., None]
    clean = weighed.kinds[0, :, 0] * heard * (1 - noise.lasting_share) * own
    white = clean[..., None] * np.eye(heard.shape[1])
    gradients = fit.design[:, 0, :, :r]
    moving = (gradients * span.agilities) @ gradients.swapaxes(1, 2)
    changes = np.stack(
        [
            white,
            lasting,
            swollen * lifetimes_apart(span.lags, stretches, radio),
            (white + lasting) * (tilt[:, None] + tilt[..., None]) / 2,
            moving * wander(span.lags[:, None], span.lags[..., None]),
        ],
        axis=1,
    )
    felt = precision[:, None] @ changes
    scores = (pulls[:, None, None] @ changes @ pulls[:, None, :, None])[..., 0, 0]
    scores = (scores - np.einsum('nkii->nk', felt)) / 2
    spreads = (fit.doubts + fit.white)[:, 0]
    scores[:, 0] = (clean / spreads * (fit.errors[:, 0] ** 2 / spreads - 1)).sum(axis=1) / 2
    flat = felt.shape[0], felt.shape[1], -1
    information = felt.reshape(flat) @ felt.swapaxes(-1, -2).reshape(flat).swapaxes(1, 2) / 2

    # Solve for the noise with each stretch's agility eliminated.
    stiffness = np.abs(information[:, -1, -1]) + _AGILITY_SPREAD**-2
    urge = (scores[:, -1] - stretches['boost'] / _AGILITY_SPREAD**2) / stiffness
    coupling = information[:, :-1, -1]
    total = np.tensordot(recency, information[:, :-1, :-1], 1)
    total -= (coupling.T * (recency / stiffness)) @ coupling
    pull = recency @ (scores[:, :-1] - coupling * urge[:, None])
    weights = _COMBINED.T / syllabus.spreads**2 @ _COMBINED
    off = now - _parameters(syllabus.first, typical)
    step = np.linalg.solve(total + weights + 0.5 * np.eye(4), pull - weights @ off)
    urge -= coupling @ step / stiffness
    after = _noise(now + _as_log(step), typical, syllabus, is_range=not radio.is_rssi)
    moved = np.abs(_parameters(after, typical) - now)
    size = max(moved[0] * (1 - noise.lasting_share), moved[1] * max(noise.lasting_share, 0.2))
    return after, stretches['boost'] + _as_log(urge), float(-off @ weights @ off / 2), float(size)


def _as_log(steps: Floats) -> Floats:
    """A scoring step is linear in a variance, and trusted for a factor of about 8."""
    return np.log1p(np.clip(steps, -0.85, 7.0))


def _parameters(noise: Noise, typical: float) -> Floats:
    grown = noise.growth * typical**2
    total, share = noise.variance + grown, noise.lasting_share
    odds = grown / noise.variance if grown else np.exp(_USUAL_GROWTH)
    return np.log([total * (1 - share), total * share, noise.lifetime, odds])


def _noise(parameters: Floats, typical: float, syllabus: Syllabus, is_range: bool) -> Noise:
    white, lasting, lifetime, odds = np.exp(parameters).tolist()
    if is_range:
        lasting = min(lasting, (_MOST_LASTING * typical) ** 2)
    total, odds = (
        max(white + lasting, syllabus.least_noise**2),
        min(max(odds, 1e-4), 1e3) * is_range,
    )
    if syllabus.pinned_noise:
        total, odds = syllabus.pinned_noise**2, 0.0
    return Noise(
        variance=total / (1 + odds),
        growth=total * odds / (1 + odds) / typical**2,
        lasting_share=min(max(lasting / (white + lasting), 1e-3), 0.995),
        lifetime=min(max(lifetime, 1.0), 1e3),
    )
