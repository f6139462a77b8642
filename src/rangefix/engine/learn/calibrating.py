"""One round of the calibration: what the stretches show that no path can explain."""

from typing import NamedTuple

import numpy as np

from rangefix.arrays import Bools, Floats
from rangefix.engine.learn.stretches import excesses
from rangefix.engine.model.calibration import (
    FIRST_BIAS,
    OFFSET,
    SCALE,
    Averaged,
    Calibration,
    averaged,
)
from rangefix.engine.model.radio import Radio
from rangefix.engine.model.rows import Rows
from rangefix.engine.solve.span import Fit, Span

_SWING, _LEVEL = 0.15, 0.25  # of the distance
_TOO_SHORT, _FEW = 0.4, 0.2  # in σ, and as a share of the stretches
_LONE_WITNESS = 20.0


class Calibrated(NamedTuple):
    """A new calibration, and the fit as it leaves it."""

    calibration: Calibration
    gain: float
    """In evidence."""
    pulls: Floats
    precision: Floats
    shifts: Floats
    """(n, M) by how much the predicted readings change."""
    steps: Floats
    """(n, M, r) by how much the paths move."""


def calibrated(
    span: Span, fit: Fit, precision: Floats, worth: Floats, radio: Radio, typical: float
) -> Calibrated:
    """Take the readings' `precision`, each stretch's `worth`, and the `typical` distance."""
    effects, moves, is_bound = _effects(span, fit, radio)
    felt, pulls = precision @ effects, fit.pulls[:, 0]
    worth = worth * _corroboration((effects * felt).sum(axis=1)[:, :FIRST_BIAS])
    calibration, gain, doubt = _solved(radio, effects, felt, pulls, worth, typical)
    if is_bound.any():  # a bound rules out only half of the doubt
        doubt = (doubt + _solved(radio, effects, felt, pulls, worth * ~is_bound, typical).doubt) / 2
    change = calibration.errors - radio.calibration.errors
    spent = (felt @ calibration.covariance * worth[:, None, None]) @ felt.swapaxes(1, 2)
    return Calibrated(
        calibration._replace(covariance=doubt),
        gain,
        pulls - felt @ change,
        precision - spent,
        effects @ change,
        -moves @ change,
    )


def _solved(
    radio: Radio, effects: Floats, felt: Floats, pulls: Floats, worth: Floats, typical: float
) -> Averaged:
    """Return the calibration, with its evidence over the present one's likelihood."""
    now = radio.calibration.errors
    weighted = (effects * worth[:, None, None]).reshape(-1, len(now)).T
    information = weighted @ felt.reshape(-1, len(now))
    pull = weighted @ pulls.ravel() + information @ now
    found = averaged((information + information.T) / 2, pull, *radio.priors(typical))
    return found._replace(evidence=found.evidence - float(now @ pull - now @ information @ now / 2))


def _corroboration(information: Floats) -> Floats:
    """Return how far to heed each stretch, given the (n, k) `information` that it claims.

    One that alone shows what all the others cannot is likelier to lie on a wrong path.
    """
    if len(information) < 3:
        return np.ones(len(information))
    own = np.maximum(information, 0.0) + 1e-30
    others = np.maximum(own.sum(axis=0) - own, 1e-30) / (len(own) - 1)
    return np.minimum(_LONE_WITNESS * others / own, 1.0).min(axis=1)


def _effects(span: Span, fit: Fit, radio: Radio) -> tuple[Floats, Floats, Bools]:
    """Return the misfit that a unit of each calibration error causes, and how it moves the path.

    Only what no position can explain counts as misfit. Otherwise any calibration that shrinks the
    path would be favoured, for making the motion calmer.
    """
    rows, paths = span.rows, fit.paths[:, 0]
    count, length, r = paths.shape
    entries = np.arange(len(radio.calibration.errors))
    effects = 1.0 * (rows['end'][..., None] + FIRST_BIAS == entries)
    effects[..., OFFSET] = 1.0
    # From each point of the path to the far ends of all the stretch's readings.
    offsets = paths[:, :, None] - _steadied(rows, fit.distances.mean())[:, None]
    distances = np.sqrt((offsets**2).sum(axis=-1) + rows['drop_squared'][:, None] + 1e-18)
    is_bound = np.zeros(count, dtype=bool)
    if r == 3:
        # No height explains ranges that are too short even for the plane. A few are mere flukes.
        sizes = np.clip(excesses(rows, fit.distances[:, 0], radio), -2.0, 2.0)
        is_bound = (sizes * span.heard).sum(axis=1) < -_TOO_SHORT * span.heard.sum(axis=1)
        lifts = _lifts(offsets[..., 2], distances)
        is_bound &= lifts.any(axis=(1, 2)) & (is_bound.mean() > _FEW)
        offsets[..., 2] += lifts * ~is_bound[:, None, None]
    slopes = radio.sensor.slope(distances)
    gradients = offsets * (slopes / distances)[..., None]
    weights = (
        span.heard
        / (fit.variances + fit.lasting**2 * np.einsum('nii->ni', span.renewed)[:, None])[:, 0]
    )
    weighted = (gradients * weights[:, None, :, None]).swapaxes(-1, -2)
    pulls = (weighted.reshape(count, -1, length) @ effects).reshape(count, length, r, -1)
    pulls[..., SCALE] = (weighted @ distances[..., None])[..., 0]
    normal = weighted @ gradients
    normal += (1e-4 * np.einsum('nmii->nm', normal) + 1e-30)[..., None, None] * np.eye(r)
    shifts = np.linalg.solve(normal, pulls)
    effects[..., SCALE] = np.einsum('nii->ni', distances)
    effects -= np.einsum('nmmi,nmik->nmk', gradients, shifts)
    has_spare = len(np.unique(rows['place'].reshape(-1, r), axis=0)) > r
    return radio.sign * effects * span.heard[..., None] * has_spare, shifts, is_bound


def _lifts(heights: Floats, distances: Floats) -> Floats:
    """Return how far to lift points off level far ends, to see what their height can explain.

    In the plane itself the height has no slope, and would seem to be known.
    """
    middles, least = (
        heights.mean(axis=-1, keepdims=True),
        _LEVEL * distances.mean(axis=-1, keepdims=True),
    )
    is_level = heights.std(axis=-1, keepdims=True) < least / 2
    return is_level * np.sign(middles) * np.maximum(least - np.abs(middles), 0.0)


def _steadied(rows: Rows, reach: float) -> Floats:
    """Return the far ends' places, with each that merely swings about at the middle of its swing.

    Noise in a reported place changes the distance but not the reading, which looks like a scale.
    """
    ends, places = np.unique(rows['end'], return_inverse=True)[1].ravel(), rows['place']
    counts, flat = np.bincount(ends), places.reshape(len(ends), -1)
    middles = np.column_stack([np.bincount(ends, axis) / counts for axis in flat.T])[ends]
    spreads = np.bincount(ends, ((flat - middles) ** 2).sum(axis=1)) / counts
    is_swinging = spreads[ends, None] < (_SWING * reach) ** 2
    return np.where(is_swinging, middles, flat).reshape(places.shape)
