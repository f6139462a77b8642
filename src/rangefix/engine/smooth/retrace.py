"""A second opinion: the tracker run backwards, knowing all that it learned.

It meets a mirror, or an obstruction that was there from the start, from the side where the matter
is already settled.
"""

from collections.abc import Iterable, Iterator
from copy import copy

import numpy as np

from rangefix.arrays import Floats
from rangefix.engine.model.radio import Radio
from rangefix.engine.model.rows import distances_to
from rangefix.engine.smooth.journal import Notes, noted
from rangefix.engine.smooth.legs import Leg, Legs, batched, nearest
from rangefix.engine.solve.rivals import separations
from rangefix.engine.stream.aids.aiding import Aiding
from rangefix.engine.stream.tracker import Tracker
from rangefix.settings import Settings

_ROUNDS_A_STEP, _RUN_UP = 4.0, 40.0
_READINGS_AT_ONCE = 100_000
"""The tracker is fastest with many targets in a step."""
APART_SIGMAS = 3.0
_WORTH_OF_TRUST = np.array([0.0, 0.5, 5.0])
"""In log odds a reading: of a track with a rival, without one, and borne out by the other too."""


def reconsidered(legs: Iterable[Leg], tracker: Tracker, radio: Radio) -> Iterator[Leg]:
    """Yield the legs, each note with the best account of its target that is to be had."""
    for group in batched(legs, _READINGS_AT_ONCE):
        if group[0].aids:  # they say more than the readings alone could
            yield from group
            continue
        ends = np.cumsum([len(leg.notes) for leg in group])
        parts = np.split(_best_notes(Legs.of(group), tracker, radio), ends[:-1])
        yield from (leg._replace(notes=notes) for leg, notes in zip(group, parts, strict=True))


def _best_notes(legs: Legs, tracker: Tracker, radio: Radio) -> Notes:
    forward = legs.notes
    backward, leg = _retraced(legs, tracker, radio), legs.which(legs.note_clock)
    gaps = np.nan_to_num(forward['position'] - backward['position'])
    spreads = (forward['covariance'] + backward['covariance']).astype(float)
    is_apart = separations(gaps, spreads) > APART_SIGMAS

    # A track that began in a bad spell fits it well, so one must have met the other to be trusted.
    meet = ~is_apart & forward['settled'] & backward['settled']
    has_met = np.maximum.accumulate(np.where(meet, leg, -1)) == leg
    will_meet = np.minimum.accumulate(np.where(meet, leg, np.inf)[::-1])[::-1] == leg
    trust = [forward['settled'] * (1 + has_met), backward['settled'] * (1 + will_meet)]

    # Stay with one account for as long as they differ. Where they agree, take the surer.
    dispute = np.cumsum(np.diff(is_apart + 2 * leg, prepend=0) != 0)
    lead = _misfit(forward, radio) - _misfit(backward, radio)
    lead += _WORTH_OF_TRUST[trust[1]] - _WORTH_OF_TRUST[trust[0]]
    doubts = [np.einsum('nii->n', notes['covariance']) for notes in (forward, backward)]
    is_backward = np.select(
        [
            np.isnan(backward['position'][:, 0]),
            np.isnan(forward['position'][:, 0]),
            is_apart,
            trust[0] != trust[1],
        ],
        [False, True, np.bincount(dispute, lead)[dispute] > 0, trust[1] > trust[0]],
        doubts[1] < doubts[0],
    )
    # Each direction notices a turn only after it.
    agility = np.maximum(forward['agility'], backward['agility'])[meet]
    forward[is_backward], forward['agility'][meet] = backward[is_backward], agility
    return forward


def _retraced(legs: Legs, original: Tracker, radio: Radio) -> Notes:
    """Each leg is a target of its own, whose rounds last a second.

    It begins a little after the leg's last doubt, since what follows needs no second opinion.
    """
    tracker = Tracker(original.geometry, copy(original.school), Settings(), Aiding())
    tracker.school.radio = radio
    found: list[Notes] = []
    tracker.learns, tracker.witness = False, lambda *span: found.append(noted(tracker, *span))
    rows, leg = legs.notes['row'].copy(), legs.which(legs.note_clock)
    used, lasts = legs.notes['used'], np.full(len(legs.ends), np.inf)
    np.minimum.at(lasts, leg[used], legs.note_clock[used])
    np.maximum.at(lasts, leg, legs.note_clock * ~legs.notes['settled'])
    lasts = np.minimum(lasts + _RUN_UP, legs.ends)
    is_retraced = legs.note_clock <= lasts[leg]
    rows['target'], rows['time'] = leg, lasts[leg] - legs.note_clock
    rows = rows.compress(used & is_retraced)
    rows = rows.take(np.argsort(rows['time']))
    for part in np.split(rows, 1 + np.flatnonzero(np.diff(rows['time'] // _ROUNDS_A_STEP))):
        tracker.retrace(part, len(lasts))
    tracker.witness = None

    notes = np.concatenate(found)
    clock = lasts[notes['row']['target']] - notes['row']['time']
    order = np.argsort(clock)
    notes = notes.take(order[nearest(clock[order], legs.note_clock)])
    notes['position'][~is_retraced], notes['settled'][~is_retraced] = np.nan, False
    notes['agility'] /= legs.intervals[leg, None] ** 3
    for name in 'row', 'interval', 'used', 'stuck':
        notes[name] = legs.notes[name]
    return notes


def _misfit(notes: Notes, radio: Radio) -> Floats:
    rows, sensor = notes['row'], radio.sensor
    distances = distances_to(rows, notes['position'])
    misses = rows['value'] - radio.biases(rows['end']) - sensor.expected(distances)
    sigmas = np.sqrt(sensor.sigma(distances) ** 2 + rows['stated'])
    errors = np.nan_to_num((radio.sign * misses - notes['own_offset']) / sigmas)
    return -sensor.mixture.log_density(errors) * notes['used']
