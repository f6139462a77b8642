"""From a few readings of a target, as one snapshot, to tracks that have been through them."""

from typing import NamedTuple

import numpy as np

from rangefix.arrays import Bools, Floats
from rangefix.engine.model import motion
from rangefix.engine.model.geometry import Geometry
from rangefix.engine.model.radio import Radio
from rangefix.engine.model.rows import Rows
from rangefix.engine.solve.advance import advance
from rangefix.engine.solve.curvature import off_the_pole
from rangefix.engine.solve.snapshot.solutions import Solutions
from rangefix.engine.solve.snapshot.solve import solve
from rangefix.engine.solve.tracks import (
    Tracks,
    blank_tracks,
    blend,
    is_steered,
    places_at,
    set_reach,
    skew,
    turn_of,
)

_START_WIDENING = 16.0  # the readings behind a start are about to be used: not to count twice
_FIRST_SPEED = 0.03
"""As a share of the distance to the anchors, in a round."""
_HASTE = 8.0
_BAD_LINK_ODDS = 1.0
_UNPACED_AGILITY, _UNPACED_SPEED = 0.01, 1.0
"""In m²/s³ and m/s: to coast with until a second round shows the target's rhythm."""


class Place(NamedTuple):
    """Where each of some targets may be, and the log odds of that against its leading track."""

    positions: Floats
    covariances: Floats
    odds: Floats
    own_offset: float = 0.0
    """How far its own radio may be off."""


class Snapshot:
    """The `live` of some targets' (n, K) `rows`, as of each target's last reading.

    A reading taken before the target moved on is one taken now, from a far end that moved along.
    `guides` say how each has moved: its leading track where it is `guided`, or else a blank one.
    An interval is NaN until it is known. `haste` multiplies the speed that a new track expects.
    """

    def __init__(
        self,
        rows: Rows,
        live: Bools,
        guides: Tracks,
        guided: Bools,
        intervals: Floats,
        frame: Geometry,
        radio: Radio,
        haste: float = 1.0,
    ):
        self._haste = haste
        self.live, self.guides, self._guided, self.radio = live, guides, guided, radio
        self._intervals, self._frame, r, sensor = intervals, frame, frame.dimensions, radio.sensor
        each, last = np.arange(len(rows)), np.where(live, rows['time'], -np.inf).argmax(axis=1)
        self._newest = rows[each, last]
        self.rows = rows = np.where(live, rows, self._newest[:, None])

        path = places_at(guides, rows)
        places = rows['place'] + path[each, last, None] - path
        values = (
            rows['value'] - radio.biases(rows['end']) - radio.sign * guides['mean'][:, 2 * r, None]
        )
        distances, ages = sensor.distance(values), self._newest['time'][:, None] - rows['time']
        unknown = (self._first_speeds(_mean(distances, live))[:, None] * ages) ** 2 / 4
        skews = np.where(guided[:, None], skew(guides, ages), unknown) + rows['doubt']
        if is_steered(guides):
            turns = guides['covariance'][:, turn_of(guides), turn_of(guides)]
            skews += self._travels() ** 2 * np.einsum('nii->n', turns)[:, None] / 2
        variances = sensor.sigma(distances) ** 2 + sensor.slope(distances) ** 2 * skews
        self.geometry = Geometry(places, rows['drop_squared'], frame.centre, frame.side)
        self.values, self.sigmas = (
            np.where(live, values, np.nan),
            np.sqrt(variances + rows['stated']),
        )

    def hastened(self, blanks: Tracks) -> 'Snapshot':
        """Return the same readings, for targets that may be far faster than is usual."""
        nobody = np.zeros(len(blanks), dtype=bool)
        return Snapshot(
            self.rows, self.live, blanks, nobody, self._intervals, self._frame, self.radio, _HASTE
        )

    def solved(self) -> Solutions:
        return solve(self.geometry, self.values, self.radio.sensor, self.sigmas)

    def fit(self, positions: Floats) -> Floats:
        """Return the log density of the readings at these positions."""
        return (self.radio.sensor.mixture.log_density(self._errors(positions)) * self.live).sum(
            axis=1
        )

    def started(self, chosen: Bools, place: Place, turns: Tracks | None = None) -> Tracks:
        """Begin at the oldest reading, and go through them all. Take the turns of `turns`.

        The odds are those of `place`, or if they are NaN, how well the readings were foreseen.
        """
        radio, r = self.radio, self._frame.dimensions
        rows, live, guides = self.rows[chosen], self.live[chosen], self.guides[chosen]
        positions, covariances, odds = (part[chosen] for part in place[:3])
        is_paced = ~np.isnan(self._intervals[chosen])
        intervals = np.nan_to_num(self._intervals[chosen], nan=motion.FIRST_INTERVAL_S)
        oldest = rows[np.arange(len(rows)), rows['time'].argmin(axis=1)]

        tracks = blank_tracks(len(rows), r, guides['bad'].shape[1], is_steered(guides))
        for name in 'target', 'time', 'odometer':
            tracks[name] = oldest[name]
        reaches = _mean(self.geometry.distances(place.positions), self.live)
        set_reach(tracks, np.maximum(reaches[chosen], 1e-3), radio)
        tracks['roaming'] = self._frame.size
        tracks['weights'][~self._guided[chosen]] = motion.first_shares(r)
        units = motion.unit_agilities(tracks['blur'], tracks['reach'], intervals)
        first = motion.FIRST_AGILITY * self._haste**4 * units
        ladders = np.log(np.where(is_paced, first, _UNPACED_AGILITY))[:, None]
        inherited = np.maximum(guides['ladder'], ladders - 3)
        tracks['ladder'] = np.where(self._guided[chosen, None], inherited, ladders)
        for name in 'age', 'practice':
            tracks[name] = np.where(is_paced, np.minimum(guides[name], 4.0), 20.0)
        if place.own_offset == radio.own_offset:  # otherwise all links seem wrong so far
            bad = 1 - radio.sensor.mixture.inlier_probability(self._errors(place.positions))[chosen]
            own = np.nonzero(live)
            np.maximum.at(tracks['bad'], (own[0], rows['link'][own]), np.minimum(bad[own], 0.9))

        known = np.linalg.norm(guides['mean'][:, r : 2 * r], axis=1)
        speeds = np.hypot(self._first_speeds(reaches)[chosen], known)[:, None]
        speeds = (speeds * np.r_[0, np.ones(len(motion.rungs(r)) - 2), 5])[..., None, None]
        travel = speeds * (self._newest['time'][chosen] - oldest['time'])[:, None, None, None]
        means, modes = tracks['means'], tracks['covariances']
        means[..., :r] = positions[:, None]
        modes[..., :r, :r] = _START_WIDENING * covariances[:, None] + travel**2 * np.eye(r)
        modes[..., :r, r : 2 * r] = modes[..., r : 2 * r, :r] = -travel * speeds * np.eye(r)
        modes[..., r : 2 * r, r : 2 * r] = speeds**2 * np.eye(r)
        modes[..., 2 * r, 2 * r] = place.own_offset**2
        if turns is not None:
            turn = turn_of(tracks)
            means[..., turn] = turns['mean'][chosen, None, turn]
            modes[..., turn, turn] = turns['covariance'][chosen, None, turn, turn]
            blend(tracks)
            means[..., :r] -= places_at(tracks, self._newest[chosen, None]) - positions[:, None]
        if is_steered(tracks):
            doubts = np.einsum('njii->nj', modes[..., turn_of(tracks), turn_of(tracks)])
            doubts = doubts * self._travels()[chosen].max(axis=1, keepdims=True) ** 2
            modes[..., :2, :2] += doubts[..., None, None] * np.eye(2)
        blend(tracks)

        if radio.is_rssi:  # by the snapshot's own doubt: by the widened one, no reading would count
            rows = off_the_pole(rows, positions, covariances, radio)
        advance(tracks, rows, live, live, intervals, radio, is_start=True)
        if not is_paced.all():  # a part of one round says nothing of the course to come
            tracks['means'][~is_paced, :, r : 2 * r] = tracks['mean'][~is_paced, r : 2 * r] = 0.0
        # With no past to go by, the start that needs fewer bad links is the likelier.
        odds = odds - _BAD_LINK_ODDS * (tracks['bad'] > 0.5).sum(axis=1) * ~self._guided[chosen]
        tracks['odds'] = np.where(np.isnan(odds), tracks['odds'], odds)
        tracks['foreseen'], tracks['foreseen_variance'] = (
            positions,
            np.einsum('nii->n', covariances) / r,
        )
        return tracks

    def _errors(self, positions: Floats) -> Floats:
        """Return each reading's error in standard deviations, positive if it seems too long."""
        expected = self.radio.sensor.expected(self.geometry.distances(positions))
        return np.nan_to_num(self.radio.sign * (self.values - expected) / self.sigmas)

    def _travels(self) -> Floats:
        return np.linalg.norm(self._newest['odometer'][:, None] - self.rows['odometer'], axis=-1)

    def _first_speeds(self, reaches: Floats) -> Floats:
        """A first round lasts at least as long as its readings have taken."""
        so_far = np.ptp(self.rows['time'], axis=1) + 1e-9
        unpaced = np.minimum(_UNPACED_SPEED, _FIRST_SPEED * reaches / so_far)
        paced = _FIRST_SPEED * reaches / self._intervals
        return self._haste * np.where(np.isnan(paced), unpaced, paced)


def _mean(values: Floats, live: Bools) -> Floats:
    return (values * live).sum(axis=1) / np.maximum(live.sum(axis=1), 1)
