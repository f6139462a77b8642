"""Names and discounts misplaced anchors as the tracks run, and clears them when they fit again."""

import logging
from collections import deque

import numpy as np

from rangefix.arrays import Bools, Floats
from rangefix.engine.judge.anchor_faults import (
    WRONG_SIGMAS,
    AnchorFault,
    affordable,
    relocate,
    wrong_for_most,
)
from rangefix.engine.stream.window import Rows
from rangefix.track.channel import Channel
from rangefix.track.far_ends import FarEnds
from rangefix.track.link_filter import LinkFilter

_log = logging.getLogger(__name__)

_SIGHTINGS_KEPT = 48
_SIGHTINGS_A_STEP = 12
_NEW_PLACE = 0.05  # of the distance to the anchor
_CLEARED_BELOW = 0.2


class AnchorWatch:
    """Many nodes expose an anchor at once. A lone node does so by reading it from many places."""

    def __init__(self, far_ends: FarEnds, channel: Channel, tracks: LinkFilter):
        self.faults: dict[int, AnchorFault] = {}
        self._far_ends, self._channel, self._tracks = far_ends, channel, tracks
        # Rows of place, reading and sigma, for the anchors that are in question.
        self._sightings: dict[int, deque[Floats]] = {}

    def update(self, rows: Rows, heard: Bools) -> None:
        """Judge the anchors by the (n, m) links `heard` by confirmed tracks, and the new `rows`."""
        count, links = self._far_ends.anchor_count, self._tracks.links
        wrong = heard & (links.bad[:, :count] > 0.5) & (links.excess[:, :count] > WRONG_SIGMAS)
        is_heard, discounted = heard.sum(axis=0) > 0, self._far_ends.discounted
        share = wrong.sum(axis=0) / np.maximum(heard.sum(axis=0), 1)
        in_question = set(np.flatnonzero((share > 0.5) | discounted).tolist())
        for anchor in in_question - set(self._sightings):
            self._sightings[anchor] = deque(maxlen=_SIGHTINGS_KEPT)
        if not self._sightings:
            return

        by_many = wrong_for_most(wrong, heard)
        for anchor in list(self._sightings):
            own = rows[rows['column'] == anchor]
            is_news = self._note(anchor, own[heard[own['target'], anchor]][-_SIGHTINGS_A_STEP:])
            fault = self._relocate(anchor) if is_news else self.faults.get(anchor)
            if is_heard[anchor] and share[anchor] < _CLEARED_BELOW and self._fits_again(anchor):
                self._clear(anchor)
            elif discounted[anchor] and fault:
                self.faults[anchor] = fault
            elif by_many[anchor] or (fault and fault.is_certain and share[anchor] > 0.5):
                self._name(fault or AnchorFault(anchor, None), is_heard)

    def _note(self, anchor: int, rows: Rows) -> bool:
        """Keep the readings that were taken from new places, and say whether there were any."""
        if not len(rows):
            return False
        geometry, channel, sightings = (
            self._far_ends.geometry,
            self._channel,
            self._sightings[anchor],
        )
        r, targets = geometry.dimensions, rows['target']
        places, covariances = self._tracks.motion.located(targets, rows['time'])
        readings = rows['value'] - channel.biases[anchor] - self._tracks.motion.mean[targets, -1]
        distances = channel.sensor.distance(readings)
        vagueness = channel.sensor.slope(distances) ** 2 * np.einsum('nii->n', covariances)
        sigmas = np.sqrt(channel.variances(distances, rows['sigma']) + vagueness)

        is_news = False
        for sighting, reach in zip(np.c_[places, readings, sigmas], distances, strict=True):
            gaps = np.linalg.norm(np.reshape(sightings, (-1, r + 2))[:, :r] - sighting[:r], axis=1)
            if len(gaps) and gaps.min() < _NEW_PLACE * reach:
                nearest = int(gaps.argmin())
                change = abs(sightings[nearest][r] - sighting[r])
                if change < gaps[nearest] + WRONG_SIGMAS * sighting[-1]:
                    continue
                del sightings[nearest]  # the anchor has moved on
            sightings.append(sighting)
            is_news = True
        return is_news

    def _relocate(self, anchor: int) -> AnchorFault:
        seen = np.array(self._sightings[anchor])
        geometry, sensor = self._far_ends.geometry, self._channel.sensor
        return relocate(geometry, anchor, seen[:, :-2], seen[:, -2], sensor, seen[:, -1])

    def _fits_again(self, anchor: int) -> bool:
        """A node that passes where both places give the same range must not clear the anchor."""
        fault = self.faults.get(anchor)
        if fault is None or fault.position is None:
            return True
        seen = np.array(self._sightings[anchor])[-4:]
        distances = self._far_ends.geometry.distances(seen[:, :-2])[:, anchor]
        errors = seen[:, -2] - self._channel.sensor.expected(distances)
        return bool(np.all(np.abs(errors) < WRONG_SIGMAS * seen[:, -1]))

    def _name(self, fault: AnchorFault, is_heard: Bools) -> None:
        suspects = self._far_ends.discounted.copy()
        suspects[fault.anchor] = True
        if affordable(suspects, is_heard, self._far_ends.geometry.dimensions):
            self._far_ends.discounted = suspects
            self.faults[fault.anchor] = fault
            self._channel.calibration.forget_anchor(fault.anchor)
            ids = self._channel.anchor_ids
            _log.warning('discounting anchor %r: %s', ids[fault.anchor], fault.explain(ids))

    def _clear(self, anchor: int) -> None:
        del self._sightings[anchor]
        self._far_ends.discounted[anchor] = False
        if self.faults.pop(anchor, None):
            _log.info('anchor %r fits again', self._channel.anchor_ids[anchor])
