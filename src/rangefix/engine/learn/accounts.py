"""Accounts that start from scratch, so that a lesson that has gone wrong does not stay so."""

from dataclasses import replace

import numpy as np

from rangefix.arrays import Floats
from rangefix.engine.learn.lesson import Lesson
from rangefix.engine.learn.scoring import Syllabus
from rangefix.engine.model.calibration import OFFSET, Calibration
from rangefix.engine.model.radio import Noise
from rangefix.engine.model.rows import distances_to

MOSTLY_GOOD = 0.8
SUSPICIOUS_NOISE = 0.03
"""As a share of the layout's size."""
_ROUNDS = 10
_FAR_LIVELIER = 20.0


def best_account(lesson: Lesson, syllabus: Syllabus, recency: Floats, size: float) -> Lesson:
    """Return the likeliest of `lesson` and its rivals, for a layout of this `size`."""
    starts = [_fresh(lesson, 1 - lesson.radio.noise.lasting_share, lasting_share=0.05)]
    if lesson.good_share < 0.95:  # the misfits may be noise
        starts.append(_fresh(lesson, 16.0, lasting_share=0.5))
    if _sigma(lesson) > SUSPICIOUS_NOISE * size and not lesson.radio.is_rssi:
        starts += _with_noise_as_motion(lesson)
    rivals = (start.studied(syllabus, recency, _ROUNDS) for start in starts)
    best = max(lesson, *rivals, key=lambda account: account.evidence)

    is_poor = _sigma(best) > SUSPICIOUS_NOISE * size or best.good_share < MOSTLY_GOOD
    if is_poor and syllabus.calibrates and not best.radio.is_rssi:
        # From afar, an offset looks like distance. So it must fit far better, not just be likelier.
        vast = _with_vast_offset(best, size).studied(syllabus, recency, _ROUNDS)
        fits = (
            _sigma(vast) < _sigma(best) / 2 or vast.good_share > best.good_share + 1 - MOSTLY_GOOD
        )
        if fits and vast.evidence > best.evidence:
            return vast
    return best


def _sigma(lesson: Lesson) -> float:
    return float(lesson.radio.sensor.sigma(np.median(lesson.stretches['rows']['value'])))


def _fresh(lesson: Lesson, factor: float, lasting_share: float) -> Lesson:
    """Trust all readings but the obstructed, uncalibrated, at `factor` times the variance."""
    radio, stretches, blocked = lesson.radio, lesson.stretches.copy(), lesson.obstructed
    stretches['good'], stretches['inflation'] = ~blocked, np.where(blocked, 1e6, 1.0)
    stretches['excess'] = stretches['swelling'] = 0.0
    stretches['boost'] = np.maximum(stretches['boost'], 0.0) + 2
    variance, growth = factor * radio.noise.variance, factor * radio.noise.growth
    noise = Noise(variance=variance, growth=growth, lasting_share=lasting_share)
    nominal = Calibration.nominal(len(radio.anchor_ids))
    return Lesson(replace(radio, noise=noise, calibration=nominal), stretches)


def _with_noise_as_motion(lesson: Lesson) -> list[Lesson]:
    """Let calm targets wander in a round by about three times what has passed for noise."""
    start = _fresh(lesson, 1 / 16, lasting_share=0.05)
    stretches = start.stretches
    lively = 30 * _sigma(lesson) ** 2 / stretches['interval'][:, None] ** 3
    if np.median(lively / stretches['tracked_agility']) < _FAR_LIVELIER:
        return []
    stretches['tracked_agility'] = np.maximum(stretches['tracked_agility'], lively)
    stretches['boost'] = 0.0
    return [start]


def _with_vast_offset(lesson: Lesson, size: float) -> Lesson:
    """Put the targets amid the anchors, and the rest of their ranges down to an offset."""
    start = _fresh(lesson, max((0.2 * size) ** 2 / lesson.radio.noise.variance, 1.0), 0.5)
    rows, start.stretches['path'] = start.stretches['rows'][start.stretches['heard']], 0.0
    start.radio.calibration.errors[OFFSET] = np.median(
        rows['value'] - distances_to(rows, np.zeros(1))
    )
    return start
