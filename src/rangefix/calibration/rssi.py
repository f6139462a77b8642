"""Fit an RSSI model to a survey."""

import logging
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr

from rangefix.arrays import Floats
from rangefix.calibration.offsets import Offsets, improve
from rangefix.calibration.survey import Survey
from rangefix.errors import InputError
from rangefix.model import CC2538_DEFAULTS, RssiModel
from rangefix.path_loss import LogDistance, PathLoss, TwoRay

_log = logging.getLogger(__name__)

_ROUNDS = 60
_LEAST_SPREAD_DB = 0.3  # what rounding to whole dB leaves
_WILD_DENSITY = 0.03 / 60  # 3% of the readings may fall anywhere within 60 dB
_DEAFEST_DBM = -85.0  # no radio in use loses packets that are stronger
_DEEPEST_CUT = 2.0  # in σ. Unbounded, any readings could pass for the tail of a far lower mean
_USELESS_FACTOR = 3.0


@dataclass(frozen=True)
class _Family:
    """Curves with a level in dB and one parameter for their shape."""

    curve: Callable[[float, float], PathLoss]
    first_shape: float
    shape_bounds: tuple[float, float]


_FAMILIES = {
    'log-distance': _Family(LogDistance, 2.5, (0.1, 10.0)),
    'two-ray': _Family(lambda level, decades: TwoRay(level, 10**decades), 1.3, (-0.5, 5.0)),
}


@dataclass(frozen=True)
class _Fit:
    """A model, and how much it is worth."""

    model: RssiModel
    range_factor: float
    """One link's distance, as read from its mean RSSI, is typically wrong by this factor."""
    misfit: float


def fit_rssi(
    survey: Survey, path_loss: str = 'auto', sensitivity: float | None = None
) -> RssiModel:
    """Fit the named family of curves, or the better one. Warn if RSSI says little about range."""
    floor_dbm = _sensitivity(survey.reading) if sensitivity is None else sensitivity
    if np.mean(survey.reading < floor_dbm) > 0.1:
        raise InputError(f'the sensitivity cannot be {floor_dbm:g} dBm: many readings are weaker')
    families = _FAMILIES.values() if path_loss == 'auto' else [_FAMILIES[path_loss]]
    best = min((_fit(survey, family, floor_dbm) for family in families), key=lambda f: f.misfit)
    if best.range_factor > _USELESS_FACTOR:
        _log.warning(
            'RSSI says %s about range in this survey: %s. Check that the ids in the log match '
            'the anchors and the truth, and look at the plot. Do not rely on this model.',
            *_how_useless(best),
        )
    return best.model


def _fit(survey: Survey, family: _Family, floor_dbm: float) -> _Fit:
    """Maximise the likelihood of a normal distribution that is cut off at the sensitivity."""
    distance, reading = survey.distance, survey.reading
    anchors = Offsets(survey.anchor_ids, survey.anchor, survey.spot, spread=3.0)
    targets = Offsets(survey.target_ids, survey.target, survey.spot, spread=3.0)
    shape = family.first_shape
    residuals = reading - family.curve(0.0, shape).rssi_dbm(distance)
    level, sigma = float(np.median(residuals)), max(float(residuals.std()), _LEAST_SPREAD_DB)

    for _ in range(_ROUNDS):
        on_curve = family.curve(level, shape).rssi_dbm(distance)
        mean = on_curve + anchors.of_rows() + targets.of_rows()
        lift, narrowing = _cut_normal(mean, sigma, floor_dbm - 0.5)
        residuals = reading - mean - lift
        density = np.exp(-((residuals / sigma) ** 2) / 2) / (sigma * np.sqrt(2 * np.pi))
        trust = density / (density + _WILD_DENSITY) * (reading >= floor_dbm - 0.5)
        weight = survey.weight * trust

        by_shape = (family.curve(level, shape + 1e-4).rssi_dbm(distance) - on_curve) / 1e-4
        step = improve(
            np.column_stack([np.ones(len(reading)), by_shape]),
            residuals,
            weight / sigma**2,
            [anchors, targets],
            damping=np.array([1e-6, 0.1]),
        )
        allowed = np.clip(shape + np.clip(step[1], -0.5, 0.5), *family.shape_bounds) - shape
        # Whatever part of the shape's step is refused, the level makes up for on average.
        level += step[0] + (step[1] - allowed) * np.average(by_shape, weights=survey.weight)
        shape += allowed

        left = max(1 - (2 + anchors.freedom + targets.freedom) / survey.spots, 0.25)
        variance = weight @ residuals**2 / max(weight @ narrowing, 1e-12) / left
        previous, sigma = sigma, max(float(np.sqrt(variance)), _LEAST_SPREAD_DB)
        if abs(step[0]) + abs(allowed) + abs(sigma - previous) < 2e-3:
            break

    fading = min(_fading(survey, residuals / np.sqrt(narrowing), trust), sigma)
    shadowing_squared = max(sigma**2 - fading**2, _LEAST_SPREAD_DB**2)
    offset_doubt = sum(o.variances.mean() for o in (anchors, targets) if len(o.ids))
    curve = family.curve(float(level), float(shape))
    model = RssiModel(
        path_loss=curve,
        anchor_offset_db=anchors.by_id(),
        target_offset_db=targets.by_id(),
        shadowing_db=float(np.sqrt(shadowing_squared + offset_doubt)),
        fading_db=fading,
        sensitivity_dbm=floor_dbm,
    )
    typical = np.median(distance, keepdims=True).clip(0.1)
    decay_db = float(-(curve.slope_db_per_m(typical) * typical)[0])
    decay_db *= np.sqrt(np.average(narrowing, weights=survey.weight))
    misfit = float(np.sqrt(sigma**2 + anchors.spread**2 + targets.spread**2))
    return _Fit(model, float(np.exp(min(model.shadowing_db / decay_db, 20))), misfit)


def _cut_normal(mean: Floats, sigma: float, floor: float) -> tuple[Floats, Floats]:
    """What losing all below `floor` adds to the mean, and the share of the variance it leaves."""
    cut = np.minimum((floor - mean) / sigma, _DEEPEST_CUT)
    hazard = np.exp(-(cut**2) / 2 - log_ndtr(-cut)) / np.sqrt(2 * np.pi)
    return sigma * hazard, 1 - hazard * (hazard - cut)


def _fading(survey: Survey, residuals: Floats, trust: Floats) -> float:
    """The spread between one packet and the next on the same link."""
    same_link = (np.diff(survey.target) == 0) & (np.diff(survey.anchor) == 0)
    weight = same_link * trust[1:] * trust[:-1]
    variance = weight @ np.diff(residuals) ** 2 / 2 / max(weight.sum(), 1e-12)
    return max(float(np.sqrt(variance)), _LEAST_SPREAD_DB)


def _sensitivity(readings: Floats) -> float:
    """The weakest readings show the sensitivity only if the survey went out far enough."""
    weakest = float(np.sort(readings)[(len(readings) - 1) // 1000])
    if weakest <= _DEAFEST_DBM and np.mean(readings < weakest + 3) >= 0.015:
        return weakest
    return min(weakest - 6, CC2538_DEFAULTS.sensitivity_dbm)


def _how_useless(fit: _Fit) -> tuple[str, str]:
    if fit.range_factor > 99:
        return 'nothing', 'it does not fall with distance'
    return (
        'little',
        f'a distance read from it is typically off by a factor of {fit.range_factor:.2g}',
    )
