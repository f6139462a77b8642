"""A second opinion: the tracker run backwards, knowing all that it learned.

It meets a mirror, or an obstruction that was there from the start, from the side where the matter
is already settled.
"""

from copy import copy

import numpy as np

from rangefix.arrays import Floats
from rangefix.engine.model.radio import Radio
from rangefix.engine.model.rows import distances_to
from rangefix.engine.smooth.journal import Notes, noted
from rangefix.engine.smooth.legs import Legs, nearest
from rangefix.engine.solve.rivals import separations
from rangefix.engine.stream.aids.aiding import Aiding
from rangefix.engine.stream.tracker import Tracker
from rangefix.settings import Settings

_ROUNDS_A_STEP = 4.0
_APART_SIGMAS = 3.0
_COST_OF_DOUBT = 0.5
"""For each reading that left a track a rival, as a log of the odds."""


def second_opinion(legs: Legs, tracker: Tracker) -> Notes:
    """Return the legs' notes, each with the best account of its target that is to be had."""
    forward = legs.notes
    if legs.reckoning or legs.heights:  # they say more than the readings alone could
        return forward
    backward = _retraced(legs, tracker)
    gaps = np.nan_to_num(forward['position'] - backward['position'])
    spreads = (forward['covariance'] + backward['covariance']).astype(float)
    is_apart = separations(gaps, spreads) > _APART_SIGMAS

    # Stay with one account for as long as they differ. Where they agree, take the surer.
    dispute = np.cumsum(np.diff(is_apart + 2 * legs.which(legs.note_clock), prepend=0) != 0)
    radio = tracker.school.radio
    lead = np.bincount(dispute, _cost(forward, radio) - _cost(backward, radio))[dispute]
    doubts = [np.einsum('nii->n', notes['covariance']) for notes in (forward, backward)]
    is_backward = np.select(
        [
            np.isnan(backward['position'][:, 0]),
            np.isnan(forward['position'][:, 0]),
            is_apart,
            forward['settled'] != backward['settled'],
        ],
        [False, True, lead > 0, backward['settled']],
        doubts[1] < doubts[0],
    )
    best = np.where(is_backward, backward, forward)
    best['agility'] = np.maximum(forward['agility'], backward['agility'])
    return best


def _retraced(legs: Legs, original: Tracker) -> Notes:
    """Each leg is a target of its own, whose rounds last a second."""
    tracker = Tracker(original.geometry, copy(original.school), Settings(), Aiding())
    found: list[Notes] = []
    tracker.learns, tracker.witness = False, lambda *span: found.append(noted(tracker, *span))
    rows, leg = legs.notes['row'].copy(), legs.which(legs.note_clock)
    lasts = legs.note_clock[np.searchsorted(legs.note_clock, legs.ends) - 1]
    rows['target'], rows['time'] = leg, lasts[leg] - legs.note_clock
    rows = rows[legs.notes['used']]
    rows = rows[np.argsort(rows['time'])]
    for part in np.split(rows, 1 + np.flatnonzero(np.diff(rows['time'] // _ROUNDS_A_STEP))):
        tracker.retrace(part, len(lasts))
    tracker.witness = None

    notes = np.concatenate(found)
    clock = lasts[notes['row']['target']] - notes['row']['time']
    order = np.argsort(clock)
    notes = notes[order[nearest(clock[order], legs.note_clock)]]
    notes['agility'] /= legs.intervals[leg, None] ** 3
    for name in 'row', 'interval', 'used', 'stuck':
        notes[name] = legs.notes[name]
    return notes


def _cost(notes: Notes, radio: Radio) -> Floats:
    rows, sensor = notes['row'], radio.sensor
    distances = distances_to(rows, notes['position'])
    misses = rows['value'] - radio.biases(rows['end']) - sensor.expected(distances)
    sigmas = np.sqrt(sensor.sigma(distances) ** 2 + rows['stated'])
    errors = np.nan_to_num((radio.sign * misses - notes['own_offset']) / sigmas)
    return _COST_OF_DOUBT * ~notes['settled'] - sensor.mixture.log_density(errors) * notes['used']
