"""Starts tracks, and checks them against what the window alone says.

A filter cannot tell that it is lost or on the wrong mirror solution, since it rejects the readings
that would show it. The window's own solution can.
"""

from dataclasses import dataclass

import numpy as np

from rangefix.arrays import Bools, Floats, Ints, Texts
from rangefix.engine.model.geometry import Geometry
from rangefix.engine.stream.per_target import PerTarget
from rangefix.engine.stream.window import Window
from rangefix.estimate.solutions import Solutions
from rangefix.estimate.solve import solve
from rangefix.estimate.uncertainty import outer
from rangefix.track.channel import Channel
from rangefix.track.far_ends import FarEnds
from rangefix.track.link_filter import LinkFilter
from rangefix.track.mirror import Mirror

_SAME_PLACE_SIGMAS = 4.0
_EVIDENCE_TO_RESTART = 10.0  # log-likelihood, summed over checks
_EVIDENCE_BEATS = 4.0
_TOP_STANDING = 10.0
_SETTLED_BEATS = 8
_SLOWEST_M_S = 0.5


@dataclass(frozen=True)
class Snapshot:
    """The newest reading of each link of some targets, as of each target's last reading."""

    geometry: Geometry
    readings: Floats
    stated_sigmas: Floats
    vagueness: Floats
    """How far either end may be from where it was at the reading, in m²."""
    times: Floats


class Acquisition(PerTarget):
    """Knows, for each target, whether its track can be believed."""

    confirmed: Bools
    """The readings have ruled out every other position, and the track has held since."""
    has_mirror: Bools
    """Its far ends lie on a line or, in 3-D, in a plane."""
    ambiguous: Bools
    rival_spread: Floats
    """(n, r, r) what the other position adds to the covariance."""
    blameless: Bools
    """The links contradict each other, and there is no telling which is wrong."""
    scores: Floats
    reasons: Texts
    evidence: Floats
    """How much better than the track the window's solutions have lately fitted."""
    standing: Floats
    """For how many beats the window has agreed with the track."""
    checked: Floats

    def __init__(self, far_ends: FarEnds, channel: Channel, window: Window, tracks: LinkFilter):
        r = far_ends.geometry.dimensions
        super().__init__(
            confirmed=False,
            has_mirror=False,
            ambiguous=False,
            rival_spread=np.zeros((r, r)),
            blameless=False,
            scores=0.0,
            reasons=np.array('waiting for a reading', dtype=object),
            evidence=0.0,
            standing=0.0,
            checked=-np.inf,
        )
        self._far_ends, self._channel = far_ends, channel
        self._window, self._tracks = window, tracks

    def attend(self, heard: Ints, time: float) -> None:
        """Start, confirm or restart the tracks of those targets just `heard` that need it."""
        targets = heard[self._wants_checking(heard, time)]
        if not len(targets):
            return
        beats = np.minimum((time - self.checked[targets]) / self._beat(targets), 1.0)
        self.checked[targets] = time

        snapshot, biases = self._snapshot(targets), self._channel.biases
        if obstacle := self._channel.prime(snapshot.geometry, snapshot.readings):
            self.reasons[targets] = obstacle
            return
        if (self._channel.biases != biases).any():  # priming has found an offset
            snapshot = self._snapshot(targets)
        sigmas = self._sigmas(snapshot)
        solutions = solve(snapshot.geometry, snapshot.readings, self._channel.sensor, sigmas)
        self.reasons[targets] = solutions.reasons
        self._judge(targets, snapshot, solutions, beats)

    def drop(self, targets: Bools) -> None:
        self._tracks.motion.clear(targets)
        self.clear(targets)

    def _beat(self, targets: Ints) -> Floats:
        """About a window, but in step with others: solving many costs little more than one."""
        return 2 ** np.floor(np.log2(self._window.length[targets]))

    def _wants_checking(self, targets: Ints, time: float) -> Bools:
        in_use = (self._window.live(time) & self._far_ends.usable())[targets]
        sound = (in_use & (self._tracks.links.bad[targets] < 0.5)).sum(axis=1)
        spare = sound - self._far_ends.geometry.dimensions
        is_settled = (self.standing[targets] >= _TOP_STANDING) & (spare > 1)
        beat = self._beat(targets) * np.where(is_settled, _SETTLED_BEATS, 1)
        is_due = np.floor(time / beat) > np.floor(self.checked[targets] / beat)
        is_shaky = ~self.confirmed | self.has_mirror | (self.evidence > 0)
        return is_due | (spare <= 0) | is_shaky[targets]

    def _snapshot(self, targets: Ints) -> Snapshot:
        far_ends, latest = self._far_ends, self._window.latest(targets)
        mean, geometry = self._tracks.motion.mean[targets], far_ends.geometry
        readings = latest.values - self._channel.biases - mean[:, -1:]
        readings[~far_ends.usable()[targets]] = np.nan

        times = self._window.heard[targets].max(axis=1)
        speeds = np.linalg.norm(mean[:, geometry.dimensions : -1], axis=1)
        drift = (times[:, None] - latest.times) * np.maximum(speeds, _SLOWEST_M_S)[:, None]
        vagueness, used = drift**2 / 2, slice(far_ends.anchor_count)
        if np.isfinite(readings[:, far_ends.anchor_count :]).any():
            geometry, of_far_ends = far_ends.seen_from(targets, np.nan_to_num(latest.times))
            vagueness, used = vagueness + of_far_ends, slice(None)
        return Snapshot(
            geometry, readings[:, used], latest.sigmas[:, used], vagueness[:, used], times
        )

    def _judge(
        self, targets: Ints, snapshot: Snapshot, solutions: Solutions, beats: Floats
    ) -> None:
        """Compare the tracks with the window's solutions, `beats` after the last comparison."""
        geometry, r = snapshot.geometry, snapshot.geometry.dimensions
        positions, covariances = self._tracks.motion.located(targets, snapshot.times)
        at_best = _near(positions - solutions.positions, covariances + solutions.mode_covariances)
        at_rival = _near(positions - solutions.rivals, covariances + solutions.rival_covariances)
        strayed = solutions.fixed & ~at_best & ~at_rival
        is_clear = solutions.fixed & ~solutions.ambiguous

        ours = self._errors(snapshot, positions)
        advantage = self._advantage(targets, ours, self._errors(snapshot, solutions.positions))
        evidence = self.evidence[targets] * np.exp(-beats / _EVIDENCE_BEATS) + advantage * beats
        evidence = np.where(strayed & (advantage > 0), np.maximum(evidence, advantage), 0.0)

        mirror = Mirror.of(geometry, np.abs(ours) < 3)
        side_decides = geometry.side != 'any' and r == 3
        wrong_side = side_decides & mirror.exists & is_clear & ~solutions.corrupted
        confirmed = self.confirmed[targets]
        restart = strayed & (~confirmed | wrong_side | (evidence > _EVIDENCE_TO_RESTART))
        restart |= is_clear & ~confirmed & ~at_best

        blameless = solutions.corrupted & ~solutions.rejected.any(axis=1)
        blameless &= np.isfinite(snapshot.readings).sum(axis=1) <= r + 1
        is_overdetermined = solutions.weights.sum(axis=1) > r + 0.5
        is_overdetermined &= ~Mirror.of(geometry, solutions.weights > 0.5).exists
        is_proof = is_clear & ~blameless & (side_decides | is_overdetermined)
        confirmed = confirmed & ~restart | is_proof & (at_best | restart)
        confirmed &= restart | side_decides | ~mirror.may_be_crossed(positions, covariances)
        self.confirmed[targets], self.has_mirror[targets] = confirmed, mirror.exists
        standing = np.minimum(self.standing[targets] + beats * (at_best & is_clear), _TOP_STANDING)
        self.standing[targets] = standing * (confirmed & ~restart)
        self.evidence[targets] = evidence * ~restart
        self.blameless[targets] = ~confirmed & (blameless | solutions.corrupted & ~solutions.fixed)
        self._tracks.links.contested[targets] = self.blameless[targets, None]
        self.scores[targets] = solutions.scores

        fixed = solutions.fixed
        self.ambiguous[targets[fixed]] = (solutions.ambiguous & ~confirmed)[fixed]
        off = np.where(restart[:, None], 0.0, positions - solutions.positions)
        spread = (solutions.covariances + outer(off)) * self.ambiguous[targets, None, None]
        self.rival_spread[targets[fixed]] = spread[fixed]
        if restart.any():
            self._start(targets[restart], snapshot.times[restart], solutions, restart)

    def _advantage(self, targets: Ints, ours: Floats, theirs: Floats) -> Floats:
        """Return by how much the window's solution is the likelier, if enough links back it.

        Obstructed links can agree on a false position for minutes. So a track of long standing is
        mostly forgiven readings that are too long, while it has enough others to go on.
        """
        r, mixture = self._far_ends.geometry.dimensions, self._channel.sensor.mixture
        gains = mixture.log_density(theirs) - mixture.log_density(ours)
        holds = np.nansum(mixture.inlier_probability(ours), axis=1) > r - 0.5
        forgiven = (ours > 0) & (gains > 0) & holds[:, None]
        gains /= 1 + forgiven * self.standing[targets, None]
        is_backed = np.nansum(mixture.inlier_probability(theirs), axis=1) > r + 0.5
        return np.nansum(gains, axis=1) * is_backed

    def _start(self, targets: Ints, times: Floats, solutions: Solutions, rows: Bools) -> None:
        """Begin at the window's solution, and filter the window's readings."""
        tracks = self._tracks
        tracks.start(targets, times, solutions.positions[rows], solutions.mode_covariances[rows])
        tracks.links.contested[targets] = self.blameless[targets, None]
        owners, columns = np.nonzero(solutions.rejected[rows])
        tracks.links.bad[targets[owners], columns] = 0.9
        tracks.take_together(self._window.rows_of(targets))

    def _sigmas(self, snapshot: Snapshot) -> Floats:
        sensor = self._channel.sensor
        distances = sensor.distance(np.nan_to_num(snapshot.readings))
        variances = self._channel.variances(distances, snapshot.stated_sigmas)
        return np.sqrt(variances + sensor.slope(distances) ** 2 * snapshot.vagueness)

    def _errors(self, snapshot: Snapshot, positions: Floats) -> Floats:
        """Return each reading's error in standard deviations, positive if it seems too long."""
        expected = self._channel.sensor.expected(snapshot.geometry.distances(positions))
        errors = self._channel.obstruction_sign * (snapshot.readings - expected)
        return errors / self._sigmas(snapshot)


def _near(gaps: Floats, covariances: Floats) -> Bools:
    known = np.isfinite(gaps).all(axis=1)
    near = np.zeros(len(gaps), dtype=bool)
    if known.any():
        gaps = gaps[known]
        squared = (gaps * np.linalg.solve(covariances[known], gaps[..., None])[..., 0]).sum(axis=1)
        near[known] = squared < _SAME_PLACE_SIGMAS**2
    return near
