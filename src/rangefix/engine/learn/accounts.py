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
_AGAINST_BOLD = 3.0
"""The log odds against a vast offset, or motion far beyond what the tracks have shown."""


def best_account(lesson: Lesson, syllabus: Syllabus, recency: Floats, size: float) -> Lesson:
    """Return the likeliest of `lesson` and its rivals, for a layout of this `size`."""
    starts = [_fresh(lesson, 1 - lesson.radio.noise.lasting_share, lasting_share=0.05)]
    if lesson.good_share < 0.95:  # the misfits may be noise
        starts.append(_fresh(lesson, 16.0, lasting_share=0.5))
    rivals = (start.studied(syllabus, recency, _ROUNDS) for start in starts)
    best = max(lesson, *rivals, key=lambda account: account.evidence)

    is_poor = _sigma(best) > SUSPICIOUS_NOISE * size or best.good_share < MOSTLY_GOOD
    if not is_poor or best.radio.is_rssi:
        return best
    # An offset passes for distance, and motion for anything. So these must fit far better.
    starts = [_with_vast_offset(best, size)] if syllabus.calibrates else []
    for start in [*starts, _with_noise_as_motion(best)]:
        bold = start.studied(syllabus, recency, _ROUNDS)
        fits = (
            _sigma(bold) < _sigma(best) / 2 or bold.good_share > best.good_share + 1 - MOSTLY_GOOD
        )
        if fits and bold.evidence > best.evidence + _AGAINST_BOLD:
            return bold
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


def _with_noise_as_motion(lesson: Lesson) -> Lesson:
    """Let the targets wander in a round by about three times what has passed for noise."""
    start = _fresh(lesson, 1 / 16, lasting_share=0.05)
    stretches = start.stretches
    lively = 30 * _sigma(lesson) ** 2 / stretches['interval'][:, None] ** 3
    stretches['tracked_agility'] = np.maximum(stretches['tracked_agility'], lively)
    stretches['boost'] = 0.0
    return start


def _with_vast_offset(lesson: Lesson, size: float) -> Lesson:
    """Put the targets amid the anchors, and the rest of their ranges down to an offset."""
    start = _fresh(lesson, max((0.2 * size) ** 2 / lesson.radio.noise.variance, 1.0), 0.5)
    rows, start.stretches['path'] = start.stretches['rows'][start.stretches['heard']], 0.0
    start.radio.calibration.errors[OFFSET] = np.median(
        rows['value'] - distances_to(rows, np.zeros(1))
    )
    return start
