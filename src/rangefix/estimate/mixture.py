"""The error of one link: Gaussian if it is good, broad and mostly too long if it is not.

Residuals are in units of a good link's standard deviation, positive where the link seems too long.
"""

import numpy as np

from rangefix.arrays import Floats

_OUTLIER_SHARE = 0.1
_TOO_LONG_SHARE = 0.9
_OUTLIER_ONSET = 4.0
"""Outliers are rare below this size. Above it their density falls as size^-1.5."""


def log_density(residuals: Floats) -> Floats:
    """Return the log of the mixture's density."""
    good, bad = _densities(residuals)
    return np.log(good + bad)


def inlier_probability(residuals: Floats) -> Floats:
    """Return the chance that each link is a good one."""
    good, bad = _densities(residuals)
    return good / (good + bad)


def _densities(residuals: Floats) -> tuple[Floats, Floats]:
    squared = residuals**2
    # The cap keeps exp() off its slow path for underflow.
    good = (1 - _OUTLIER_SHARE) / np.sqrt(2 * np.pi) * np.exp(-0.5 * np.minimum(squared, 400.0))
    spread = 1 + squared / _OUTLIER_ONSET**2
    size = np.abs(residuals) / (2 * _OUTLIER_ONSET**2 * spread * np.sqrt(np.sqrt(spread)))
    side = np.where(residuals > 0, _TOO_LONG_SHARE, 1 - _TOO_LONG_SHARE)
    return good, _OUTLIER_SHARE * side * size
