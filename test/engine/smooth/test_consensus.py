from dataclasses import replace

import numpy as np
import pytest

from rangefix.engine.model.calibration import OFFSET, SCALE, Calibration
from rangefix.engine.model.radio import Radio
from rangefix.engine.smooth.consensus import agreed_radio
from rangefix.model import RangeModel

NOMINAL = Radio.of(RangeModel(noise_m=0.5), 'A')
SIGMAS = np.array([0.001, 1.0, 0.1])


def lesson(scale, offset):
    errors = np.array([scale, offset, 0.0])
    return replace(NOMINAL, calibration=Calibration(errors, np.diag(SIGMAS**2)))


def test_what_wavered_is_averaged_and_what_was_found_late_is_kept():
    last = lesson(0.05, 0.4)
    lessons = [(NOMINAL, 500), (lesson(0.0, -0.2), 500), (last, 250)]

    errors, covariance, _ = agreed_radio(lessons, last).calibration

    assert errors[SCALE] == pytest.approx(0.05)
    assert errors[OFFSET] == pytest.approx(0.0, abs=0.01)
    assert covariance[OFFSET, OFFSET] == pytest.approx(1 + 0.4**2, abs=0.01)


def test_a_calibration_that_is_not_learned_stays_as_given():
    calibration = agreed_radio([(NOMINAL, 100)], NOMINAL).calibration
    assert not calibration.errors.any() and not calibration.covariance.any()
