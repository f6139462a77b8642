"""Where a fit begins: knots along the tracker's path, and how sure the tracker was at each."""

from typing import NamedTuple

import numpy as np

from rangefix.arrays import Floats
from rangefix.engine.model.radio import Radio
from rangefix.engine.model.rows import distances_to
from rangefix.engine.smooth.course import Course, ReckonedCourse
from rangefix.engine.smooth.legs import Legs, nearest
from rangefix.engine.solve.tracks import grains

_KNOTS_A_MEMORY, _CLOSEST_KNOTS, _FURTHEST_KNOTS = 1.5, 0.1, 4.0
_MOST_KNOTS_A_GAP = 32


class Start(NamedTuple):
    course: Course
    positions: Floats
    precisions: Floats
    reaches: Floats
    grains: Floats
    """These four by knot."""
    covariances: Floats
    """By reading."""
    own_offsets: Floats
    """By leg."""

    @classmethod
    def of(cls, legs: Legs, radio: Radio) -> 'Start':
        clock, tracked = legs.note_clock, np.flatnonzero(np.isfinite(legs.notes['position'][:, 0]))
        leg, nearby = legs.which(clock), tracked[nearest(clock[tracked], clock)]
        guides = legs.notes.take(nearby)
        distances = distances_to(legs.notes['row'], guides['position'])
        reaches = (np.bincount(leg, distances) / np.bincount(leg) + 1e-3)[leg]
        noises = radio.sensor.sigma(reaches) / radio.sensor.slope(reaches)
        agility = guides['agility'] * legs.intervals[leg, None] ** 3

        knots = _knots(legs, memories=(noises**2 / (agility[:, 0] + 1e-30)) ** 0.25)
        at = nearest(clock, knots)
        grain = grains(radio, reaches[at])
        course = (
            ReckonedCourse(knots, agility[at[:-1]], grain[:-1], legs.reckoning)
            if legs.reckoning
            else Course(knots, np.diff(legs.which(knots)) == 0, agility[at[:-1]], grain[:-1])
        )

        covariances = guides['covariance'].astype(float)
        np.einsum('nii->ni', covariances)[...] += 1e-6 * np.einsum('nii->n', covariances)[:, None]
        is_guided = np.abs(clock[nearby[at]] - knots) < _CLOSEST_KNOTS
        if legs.reckoning and (guides['settled'][at] & is_guided).any():
            is_guided &= guides['settled'][at]  # odometry carries that to the rest
        precisions = np.linalg.inv(covariances[at]) * is_guided[:, None, None]
        offsets = guides['own_offset'][np.searchsorted(clock, legs.ends) - 1].astype(float)
        positions = guides['position'][at]
        return cls(course, positions, precisions, reaches[at], grain, covariances, offsets)


def _knots(legs: Legs, memories: Floats) -> Floats:
    """Put knots on readings: a few in the rounds over which the target keeps its course."""
    strides = np.clip(memories / _KNOTS_A_MEMORY, _CLOSEST_KNOTS, _FURTHEST_KNOTS)
    progress = np.cumsum(np.minimum(np.diff(legs.note_clock, prepend=0) / strides, 1.0))
    knots = np.union1d(legs.note_clock[np.diff(progress // 1, prepend=0) > 0], legs.starts)
    if legs.reckoning or legs.heights:  # they go on through an outage
        knots = np.r_[knots, legs.ends]
        counts = np.clip(np.diff(knots) // _FURTHEST_KNOTS, 1, _MOST_KNOTS_A_GAP)
        knots = np.interp(np.arange(counts.sum()), np.r_[0, np.cumsum(counts)], knots)
    return np.union1d(knots[np.diff(knots, prepend=-1) > _CLOSEST_KNOTS / 2], legs.ends)
