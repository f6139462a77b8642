"""The error of one link: Gaussian if it is good, broad and mostly too long if it is not.

Residuals are in units of a good link's standard deviation, positive where the link seems too long.
"""

import numpy as np

from rangefix.arrays import Floats

_OUTLIER_SHARE = 0.1
_TOO_LONG_SHARE = 0.9
_OUTLIER_ONSET = 4.0
"""Outliers are rare below this size. Above it their density falls as size^-1.5."""

_GOOD_PEAK = (1 - _OUTLIER_SHARE) / (2 * np.pi) ** 0.5
_LONG_FACTOR = _OUTLIER_SHARE * _TOO_LONG_SHARE * _OUTLIER_ONSET**0.5 / 2
_SHORT_FACTOR = _OUTLIER_SHARE * (1 - _TOO_LONG_SHARE) * _OUTLIER_ONSET**0.5 / 2


def log_density(residuals: Floats, sigmas: Floats | float = 1.0) -> Floats:
    """Return the log of the mixture's density, per unit of the reading if `sigmas` are given."""
    good, bad = _densities(residuals)
    return np.log((good + bad) / sigmas)


def inlier_probability(residuals: Floats) -> Floats:
    """Return the chance that each link is a good one."""
    good, bad = _densities(residuals)
    return good / (good + bad)


def _densities(residuals: Floats) -> tuple[Floats, Floats]:
    squared = residuals**2
    # The cap keeps exp() off its slow path for underflow.
    good = _GOOD_PEAK * np.exp(-0.5 * np.minimum(squared, 400.0))
    spread = squared + _OUTLIER_ONSET**2
    sided = np.maximum(_LONG_FACTOR * residuals, -_SHORT_FACTOR * residuals)
    return good, sided / (spread * np.sqrt(np.sqrt(spread)))
