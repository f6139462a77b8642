"""Fit a range model to a survey."""

import numpy as np
from scipy.optimize import nnls

from rangefix.arrays import Floats
from rangefix.calibration.offsets import Offsets, improve
from rangefix.calibration.survey import Survey
from rangefix.errors import InputError
from rangefix.model import RangeModel

_ROUNDS = 30
_LEAST_NOISE_M = 1e-3
_SCALE_DOUBT = 0.1
_PLAUSIBLE_SCALE = (0.5, 2.0)
_TUKEY_SIGMAS = 4.685
_SIGMAS_PER_MAD = 1.4826


def fit_ranges(survey: Survey) -> RangeModel:
    """Fit scale, offset and biases with Tukey's biweight, so that obstructed links do not count."""
    distance, reading = survey.distance, survey.reading
    _check_units(survey)
    scale, offset = 1.0, float(np.median(reading - distance))
    residuals = reading - distance - offset
    noise, noise_per_m = _noise(survey, residuals)
    spread = float(np.hypot(noise, noise_per_m * np.median(distance)))
    biases = Offsets(survey.anchor_ids, survey.anchor, survey.spot, spread)
    jacobian = np.column_stack([distance, np.ones(len(distance))])

    for _ in range(_ROUNDS):
        sigma = np.hypot(noise, noise_per_m * distance)
        trust = np.maximum(1 - (residuals / sigma / _TUKEY_SIGMAS) ** 2, 0.0) ** 2
        step = improve(
            jacobian,
            residuals,
            survey.weight * trust / sigma**2,
            [biases],
            damping=np.array([_SCALE_DOUBT**-2, 1e-12]),
        )
        scale, offset = scale + float(step[0]), offset + float(step[1])
        residuals = reading - scale * distance - offset - biases.of_rows()
        noise, noise_per_m = _noise(survey, residuals)

    if not _PLAUSIBLE_SCALE[0] <= scale <= _PLAUSIBLE_SCALE[1]:
        raise InputError(
            f'the ranges do not follow the true distances (the best scale is {scale:.2g}): '
            'check that the ids and times in the log match the anchors and the truth'
        )
    return RangeModel(
        scale=scale,
        offset_m=offset,
        anchor_bias_m=biases.by_id(),
        noise_m=noise,
        noise_per_m=noise_per_m,
    )


def _check_units(survey: Survey) -> None:
    ratio = np.median(survey.reading) / max(float(np.median(survey.distance)), 1e-3)
    if not 0.2 < ratio < 5:
        raise InputError(
            f'the ranges are about {ratio:.3g} times the true distances: check their unit'
        )


def _noise(survey: Survey, residuals: Floats) -> tuple[float, float]:
    """Fit σ² = σ₀² + (ρ d)² to the robust spread in bands of distance."""
    bands = np.array_split(np.argsort(survey.distance), np.clip(survey.spots // 20, 1, 6))
    sigmas = np.array([_SIGMAS_PER_MAD * np.median(np.abs(residuals[band])) for band in bands])
    sigmas = np.maximum(sigmas, _LEAST_NOISE_M)
    if len(bands) < 3:
        return float(sigmas.mean()), 0.0
    middles = np.array([np.median(survey.distance[band]) for band in bands])
    terms = np.column_stack([np.ones(len(bands)), middles**2]) / sigmas[:, None] ** 2
    noise, noise_per_m = np.sqrt(nnls(terms, np.ones(len(bands)))[0])
    return max(float(noise), float(sigmas.min()) / 4, _LEAST_NOISE_M), float(noise_per_m)
