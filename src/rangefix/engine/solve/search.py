"""Starts tracks, and gives them rivals.

A track cannot tell that it is lost, since it rejects the readings that would show it. So each
link's latest reading is solved afresh as a snapshot, and any other position that fits becomes a
rival track. From then on, the one that predicts better leads.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rangefix.arrays import Bools, Floats, Ints, Texts
from rangefix.engine.model import motion
from rangefix.engine.model.geometry import Geometry
from rangefix.engine.model.radio import Radio
from rangefix.engine.model.rows import Rows
from rangefix.engine.solve.mirror import Mirror
from rangefix.engine.solve.rivals import Rivals, separations
from rangefix.engine.solve.snapshot.solutions import Solutions
from rangefix.engine.solve.snapshot.solve import solve
from rangefix.engine.solve.tracks import Tracks, advance, blank_tracks, blend, grains, skew
from rangefix.engine.stream.links import Links
from rangefix.engine.stream.per_target import PerTarget
from rangefix.engine.stream.readings import NOBODY

_ROUNDS_BETWEEN = np.array([16.0, 3.0, 0.7])
"""Between searches for a target that is sound, in doubt, or in trouble."""
_ELSEWHERE_SIGMAS = 4.0
_JUMP = 7.0
"""The log odds against a track's being lost, before the readings are seen."""
_LONG_STANDING = 8.0  # rounds
_WORTH_A_TRACK = -10.0
_START_WIDENING = 16.0  # the readings behind a start are about to be used: not to count twice
_FIRST_SPEED = 0.03
"""As a share of the distance to the anchors, in a round."""
_UNPACED_AGILITY, _UNPACED_SPEED = 0.01, 1.0
"""In m²/s³ and m/s: to coast with until a second round shows the target's rhythm."""
_OWN_OFFSET_SIGMAS = 20.0
_FLAT, _HAS_SIDES = 0.1, 0.3


class Snapshot(NamedTuple):
    """The latest reading of each link of some targets, as of each target's last reading."""

    rows: Rows
    live: Bools
    geometry: Geometry
    readings: Floats
    sigmas: Floats

    def errors(self, positions: Floats, radio: Radio) -> Floats:
        """Return each reading's error in standard deviations, positive if it seems too long."""
        expected = radio.sensor.expected(self.geometry.distances(positions))
        return np.nan_to_num(radio.sign * (self.readings - expected) / self.sigmas)


class Search(PerTarget):
    """Knows when each target is due for a search, and what the last one found."""

    confirmed: Bools
    """The readings have once ruled out every other position."""
    afresh: Bools
    """Its tracks are to be replaced, since they rest on a model or a rhythm that was wrong."""
    has_fitted: Bools
    """More links than a position needs have once agreed, with none against."""
    is_flat: Bools
    was_near: Bools
    searched: Floats
    reasons: Texts

    def __init__(self, geometry: Geometry, links: Links, rivals: Rivals):
        super().__init__(
            confirmed=False,
            afresh=True,
            has_fitted=False,
            is_flat=False,
            was_near=False,
            searched=-np.inf,
            reasons=np.array('waiting for a reading', dtype=object),
        )
        self._geometry, self._links, self._rivals = geometry, links, rivals
        self._floor = _floor(geometry)

    def attend(
        self, targets: Ints, times: Floats, live: Bools, prime: Callable[[Rows, Bools], Radio | str]
    ) -> None:
        """Search for those of the `targets` just heard that are due, with their `live` links.

        `prime` gives the radio to use for a snapshot, or says why its readings cannot be used.
        """
        due = self._are_due(targets, times, live)
        if due.any():
            chosen = targets[due]
            self.searched[chosen] = times[due]
            radio = prime(self._links.latest[chosen], live[due])
            if isinstance(radio, str):
                self.reasons[chosen], self.afresh[chosen] = radio, True
                self._rivals.drop(chosen)
            else:
                self._search(chosen, times[due], live[due], radio)
        self._mind_mirrors(targets, live)

    def _are_due(self, targets: Ints, times: Floats, live: Bools) -> Bools:
        leaders, tracks = self._rivals.leaders[targets], self._rivals.tracks
        if not len(tracks):
            return np.ones(len(targets), dtype=bool)
        fitting = ((tracks['good'][leaders] > 0.5) & live).sum(axis=1)
        unfit = live.sum(axis=1) - fitting
        is_vague = tracks['foreseen_variance'][leaders] > (0.15 * tracks['reach'][leaders]) ** 2
        in_trouble = is_vague | (2 * unfit > fitting)
        in_doubt = (unfit > 0) | ~self.confirmed[targets]
        rounds = _ROUNDS_BETWEEN[np.where(in_trouble, 2, in_doubt)]
        # In step with other targets, since many cost little more than one.
        beats = 2 ** np.floor(np.log2(rounds * self._links.interval[targets]))
        is_due = np.floor(times / beats) > np.floor(self.searched[targets] / beats)
        return is_due | self.afresh[targets] | (leaders == NOBODY)

    def _search(self, targets: Ints, times: Floats, live: Bools, radio: Radio) -> None:
        rivals, r = self._rivals, self._geometry.dimensions
        tracked = (rivals.leaders[targets] != NOBODY) & ~self.afresh[targets]
        leaders = blank_tracks(len(targets), r, self._links.width)
        leaders[tracked] = rivals.of(targets[tracked])
        snapshot = self._snapshot(targets, times, live, leaders, tracked, radio)
        found = solve(snapshot.geometry, snapshot.readings, radio.sensor, snapshot.sigmas)
        self.reasons[targets] = found.reasons
        if (starting := targets[~tracked & found.fixed]).size:
            rivals.drop(starting)
            self.confirmed[starting] = False
            self.afresh[starting] = self._links.intervals_seen[starting] == 0

        def fit(positions: Floats) -> Floats:
            errors = snapshot.errors(positions, radio)
            return (radio.sensor.mixture.log_density(errors) * live).sum(axis=1)

        ours = np.where(tracked[:, None], leaders['mean'][:, :r], found.positions)
        confirmed, our_fit, newcomers = self.confirmed[targets], fit(ours), []
        candidates = (
            (found.positions, found.mode_covariances),
            (found.rivals, found.rival_covariances),
        )
        for rank, (positions, covariances) in enumerate(candidates):
            if not (is_new := self._are_elsewhere(targets, positions, covariances)).any():
                continue
            strays = [((p - leaders['foreseen']) ** 2).sum(axis=1) for p in (positions, ours)]
            surprise = (strays[0] - strays[1]) / (2 * leaders['foreseen_variance'] + 1e-30)
            # A lost target could be anywhere in reach, and this is but one small place there.
            places = (
                r * np.log(leaders['reach'] + 1e-9)
                - np.linalg.slogdet(np.nan_to_num(covariances))[1] / 2
            )
            gain = fit(positions) - our_fit
            jump = _JUMP + np.maximum(places, 0.0)
            # All links can be wrong at once, so a track of long standing outlasts one such round.
            odds = np.where(leaders['age'] > _LONG_STANDING, np.minimum(gain, jump), gain)
            odds -= np.clip(surprise, 0.0, jump)
            odds = np.where(confirmed, odds, np.maximum(odds, np.minimum(gain, 0.0)))
            odds = np.where(tracked, odds - 0.1, np.clip(odds - 0.1, -3.0 * rank, -0.1 * rank))
            if (is_new := is_new & (odds > _WORTH_A_TRACK)).any():
                bad = 1 - radio.sensor.mixture.inlier_probability(snapshot.errors(positions, radio))
                start = targets, positions, covariances, bad, odds, leaders, tracked
                newcomers.append(self._started(is_new, start, snapshot, radio, radio.own_offset))

        if radio.is_rssi:
            # A place outside the anchors' circle differs from its inverse by little but a gain.
            shrink = np.minimum(self._geometry.size**2 / ((ours**2).sum(axis=1) + 1e-18), 1.0)
            inverses, spreads = ours * shrink[:, None], leaders['covariance'][:, :r, :r]
            if (is_new := tracked & self._are_elsewhere(targets, inverses, spreads / 4)).any():
                odds = np.clip(fit(inverses) - our_fit, _WORTH_A_TRACK, -0.1)
                start = targets, inverses, spreads, 0.0 * live, odds, leaders, tracked
                newcomers.append(self._started(is_new, start, snapshot, radio, radio.own_offset))

        self.has_fitted[targets] |= tracked & (live.sum(axis=1) > r + 1) & ~found.corrupted
        # A target whose links have never agreed may have a radio that is off by itself.
        odd = tracked & found.corrupted & ~self.has_fitted[targets] & (live.sum(axis=1) > r + 1)
        has_offset = rivals.tracks['covariances'][:, 0, 2 * r, 2 * r] > 0
        if (odd := odd & ~np.isin(targets, rivals.tracks['target'][has_offset])).any():
            sigma = float(np.nanmedian(snapshot.sigmas[odd]))
            spreads = np.tile(sigma**2 * _OWN_OFFSET_SIGMAS * np.eye(r), (len(targets), 1, 1))
            start = (
                targets,
                ours,
                spreads,
                0.0 * live,
                np.full(len(targets), -8.0),
                leaders,
                tracked,
            )
            newcomers.append(self._started(odd, start, snapshot, radio, _OWN_OFFSET_SIGMAS * sigma))
        if newcomers:
            rivals.add(np.concatenate(newcomers))
        self._confirm(targets, snapshot, found)

    def _snapshot(
        self,
        targets: Ints,
        times: Floats,
        live: Bools,
        leaders: Tracks,
        tracked: Bools,
        radio: Radio,
    ) -> Snapshot:
        """A reading taken before the target moved on is one taken now, from a shifted far end."""
        rows, r, sensor = self._links.latest[targets], self._geometry.dimensions, radio.sensor
        ages, mean = np.where(live, times[:, None] - rows['time'], 0.0), leaders['mean']
        places = rows['place'] + ages[..., None] * mean[:, None, r : 2 * r]
        places[rows['time'] == -np.inf] = np.nan
        readings = rows['value'] - radio.biases(rows['end']) - radio.sign * mean[:, 2 * r, None]
        distances = sensor.distance(readings)
        unknown = (self._first_speeds(targets, _mean(distances, live))[:, None] * ages) ** 2 / 4
        skews = np.where(tracked[:, None], skew(leaders, ages), unknown) + rows['doubt']
        variances = sensor.sigma(distances) ** 2 + sensor.slope(distances) ** 2 * skews
        geometry = Geometry(
            places, rows['drop_squared'], self._geometry.centre, self._geometry.side
        )
        sigmas = np.sqrt(variances + rows['stated'])
        return Snapshot(rows, live, geometry, np.where(live, readings, np.nan), sigmas)

    def _are_elsewhere(self, targets: Ints, positions: Floats, covariances: Floats) -> Bools:
        """Say which positions are far from every track of their target."""
        tracks, r, is_new = self._rivals.tracks, positions.shape[1], np.isfinite(positions[:, 0])
        which = np.minimum(np.searchsorted(targets, tracks['target']), len(targets) - 1)
        if len(own := np.flatnonzero((targets[which] == tracks['target']) & is_new[which])):
            gaps = positions[which[own]] - tracks['mean'][own, :r]
            apart = separations(gaps, covariances[which[own]] + tracks['covariance'][own, :r, :r])
            is_new[which[own[apart < _ELSEWHERE_SIGMAS]]] = False
        return is_new

    def _started(
        self, chosen: Bools, start: tuple, snapshot: Snapshot, radio: Radio, own_offset: float
    ) -> Tracks:
        """Begin at the snapshot's oldest reading, and go through its readings."""
        targets, positions, covariances, bad, odds, leaders, tracked = (p[chosen] for p in start)
        rows, live, r = snapshot.rows[chosen], snapshot.live[chosen], positions.shape[1]
        newest = rows[np.arange(len(rows)), np.where(live, rows['time'], -np.inf).argmax(axis=1)]
        rows = np.where(live, rows, newest[:, None])
        intervals, is_paced = self._links.interval[targets], self._links.intervals_seen[targets] > 0

        tracks = blank_tracks(len(targets), r, self._links.width)
        tracks['target'], tracks['time'] = targets, rows['time'].min(axis=1)
        squares = ((positions[:, None] - rows['place']) ** 2).sum(axis=-1) + rows['drop_squared']
        tracks['reach'] = np.maximum(_mean(np.sqrt(squares), live), 1e-3)
        tracks['grain'] = grains(radio, tracks['reach'])
        tracks['roaming'] = self._geometry.size
        first = motion.FIRST_AGILITY * tracks['grain'] ** 2 / intervals**3
        ladders = np.log(np.where(is_paced, first, _UNPACED_AGILITY))[:, None]
        tracks['ladder'] = np.where(
            tracked[:, None], np.maximum(leaders['ladder'], ladders - 5), ladders
        )
        tracks['age'] = np.where(is_paced, np.minimum(leaders['age'], 4.0), 20.0)
        tracks['bad'] = np.clip(bad, tracks['bad'], 0.9)

        speeds = self._first_speeds(targets, tracks['reach'])
        speeds = np.hypot(speeds, np.linalg.norm(leaders['mean'][:, r : 2 * r], axis=1))
        speeds = (speeds[:, None] * np.r_[0, np.ones(len(motion.rungs(r)) - 2), 5])[..., None, None]
        travel = speeds * (newest['time'] - tracks['time'])[:, None, None, None]
        tracks['means'][..., :r] = positions[:, None]
        modes = tracks['covariances']
        modes[..., :r, :r] = _START_WIDENING * covariances[:, None] + travel**2 * np.eye(r)
        modes[..., :r, r : 2 * r] = modes[..., r : 2 * r, :r] = -travel * speeds * np.eye(r)
        modes[..., r : 2 * r, r : 2 * r] = speeds**2 * np.eye(r)
        modes[..., 2 * r, 2 * r] = own_offset**2
        blend(tracks)
        advance(tracks, rows, live, live, intervals, radio, switching=False)
        tracks['odds'], tracks['foreseen'] = odds, positions
        tracks['foreseen_variance'] = np.einsum('nii->n', covariances) / r
        return tracks

    def _first_speeds(self, targets: Ints, reaches: Floats) -> Floats:
        paced = _FIRST_SPEED * reaches / self._links.interval[targets]
        return np.where(self._links.intervals_seen[targets] > 0, paced, _UNPACED_SPEED)

    def _confirm(self, targets: Ints, snapshot: Snapshot, found: Solutions) -> None:
        mirror = Mirror.of(snapshot.rows['place'], found.weights > 0.5)
        self.is_flat[targets] = mirror.thickness < _FLAT
        is_checked = found.weights.sum(axis=1) > self._geometry.dimensions + 0.5
        is_clear = found.fixed & ~found.ambiguous & (is_checked | (self._floor is not None))
        self.confirmed[targets] |= is_clear & ~self._rivals.contested[targets]

    def _mind_mirrors(self, targets: Ints, live: Bools) -> None:
        """A track that touches the line or plane of its far ends may leave it on either side."""
        rivals, r = self._rivals, self._geometry.dimensions
        if self._floor is not None:
            below = self._floor.heights(rivals.tracks['mean'][:, :r]) < 0
            if below.any():
                rivals.tracks[below] = self._floor.reflect(rivals.tracks[below])
            return
        exposed = self.is_flat[targets] | (live.sum(axis=1) == r)
        if not exposed.any():
            return
        exposed &= ~rivals.contested[targets] & (rivals.leaders[targets] != NOBODY)
        targets, live = targets[exposed], live[exposed]
        tracks = rivals.of(targets)
        mirror = Mirror.of(self._links.latest['place'][targets], live & (tracks['bad'] < 0.5))
        normals = mirror.normals
        sigmas = np.sqrt(
            np.einsum('ni,nij,nj->n', normals, tracks['covariance'][:, :r, :r], normals)
        )
        stride = np.abs((tracks['mean'][:, r : 2 * r] * normals).sum(axis=1))
        heights = np.abs(mirror.heights(tracks['mean'][:, :r]))
        is_near = heights < 3 * sigmas + stride * self._links.interval[targets]
        leaving = (heights > sigmas) & (is_near | self.was_near[targets])
        self.was_near[targets] = is_near
        if (leaving := leaving & (mirror.thickness < _FLAT)).any():
            images = mirror.reflect(tracks)[leaving]
            images['odds'] = -0.1
            rivals.add(images)


def _floor(geometry: Geometry) -> Mirror | None:
    """Return the anchors' plane, facing the side that the targets are said to be on."""
    if geometry.side == 'any' or geometry.dimensions == 2 or not len(geometry.anchors):
        return None
    plane = Mirror.of(geometry.anchors[None], np.ones((1, len(geometry.anchors)), dtype=bool))
    upward = plane.normals[0, 2] * (1 if geometry.side == 'above' else -1)
    if plane.thickness[0] > _HAS_SIDES or abs(upward) < 0.1:
        return None
    return plane._replace(normals=plane.normals * np.sign(upward))


def _mean(values: Floats, live: Bools) -> Floats:
    return (values * live).sum(axis=1) / np.maximum(live.sum(axis=1), 1)
