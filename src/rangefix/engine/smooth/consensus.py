"""One model for the whole log, from all that the tracker believed on its way.

Each lesson saw only a sample of the readings, so the last one is no more than a draw. Their mean is
steadier, and in what the readings hardly show it cannot be further off than they were on the whole.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rangefix.engine.model.radio import Radio

_OUTGROWN_SIGMAS = 2.0


def agreed_radio(lessons: Sequence[tuple[Radio, int]], last: Radio) -> Radio:
    """Average the calibrations by the readings that each served, save in what `last` refutes."""
    lessons = [*lessons, (last, 1)]
    errors, covariance, _ = last.calibration
    units = np.sqrt(np.diag(covariance)) + 1e-30
    variances, axes = np.linalg.eigh(covariance / units / units[:, None])
    sigmas = np.sqrt(np.abs(variances)) + 1e-9
    apart = np.array([radio.calibration.errors - errors for radio, _ in lessons]) / units @ axes
    weights = np.exp(-0.5 * (apart / sigmas / _OUTGROWN_SIGMAS) ** 2)
    weights *= [[readings] for _, readings in lessons]
    shift = units * (axes @ np.average(apart, axis=0, weights=weights))
    calibration = last.calibration._replace(
        errors=errors + shift, covariance=covariance + np.outer(shift, shift)
    )
    return replace(last, calibration=calibration)
