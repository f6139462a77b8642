"""Corrects the tracks with readings, however few, each at its own time."""

import numpy as np

from rangefix.arrays import Bools, Floats, Ints
from rangefix.engine.stream.readings import NOBODY
from rangefix.engine.stream.window import Rows
from rangefix.track.calibration import FIRST_BIAS
from rangefix.track.channel import Channel
from rangefix.track.error_mixture import ErrorMixture, Weighed
from rangefix.track.far_ends import FarEnds
from rangefix.track.homing import Homing
from rangefix.track.innovations import Innovations
from rangefix.track.links import Link, LinkRecord
from rangefix.track.motion import Belief, Motion

_SLICE_S = 0.5
_START_WIDENING = 9.0  # the readings behind a start are about to be filtered: not to count twice
_LEAST_PERSISTENCE, _MOST_PERSISTENCE = 0.05, 0.8


class LinkFilter:
    """Owns the tracks and the links' records, and feeds the channel what it needs to learn."""

    def __init__(self, far_ends: FarEnds, channel: Channel):
        self.motion = Motion(far_ends.geometry.dimensions, FIRST_BIAS + far_ends.columns + 1)
        self.links = LinkRecord(far_ends.columns)
        self._far_ends = far_ends
        self._channel = channel
        self._mixture = ErrorMixture()
        self._homing = Homing(far_ends.geometry) if channel.is_logarithmic else None

    def start(self, targets: Ints, times: Floats, positions: Floats, covariances: Floats) -> None:
        covariances = covariances + 1e-9 * np.eye(positions.shape[1])
        if self._homing:
            covariances = self._homing.narrowed(_START_WIDENING * covariances)
        else:
            covariances *= self._widening(positions, covariances)[:, None, None]
        self.motion.start(targets, times, positions, covariances, self._channel.own_offset_sd)
        self.links.clear(targets)

    def take(self, rows: Rows) -> None:
        """Use new rows of tracked targets, in slices over which a velocity holds."""
        slices = np.ceil(rows['time'] / _SLICE_S)
        for current in np.unique(slices):
            self.take_together(rows[slices == current])

    def take_together(self, rows: Rows) -> None:
        """Move each track up to its newest row, and correct it with all of its rows."""
        rows = rows[np.lexsort((rows['time'], rows['column'], rows['target']))]
        targets, starts = np.unique(rows['target'], return_index=True)
        link, channel = (rows['target'], rows['column']), self._channel

        # Predict.
        belief = self.motion.belief(targets)
        seconds = np.maximum(np.maximum.reduceat(rows['time'], starts) - belief.time, 0.0)
        belief.advance(seconds)
        seen = Innovations.of(rows, starts, belief, self._far_ends, channel)

        # Judge. That includes a discounted anchor's readings, so that it can be cleared.
        parts = channel.noise_parts(seen.distances)
        self.links.stated_sigma[link] = stated = np.fmax(rows['sigma'], 0.0)
        variances, used = parts.sum(axis=1) + stated**2, self._far_ends.usable()[link]
        weighed, sigmas = self._weigh(seen, belief, variances, self.links.foresee(link), used)

        # Correct. Errors that carry over from one reading to the next make each worth less.
        persistence = min(channel.noise.persistence, _MOST_PERSISTENCE)
        worth = (1 - persistence) / (1 + persistence)
        precision = used * weighed.precision / (1 + weighed.precision * seen.unmodelled)
        errors = seen.errors - channel.obstruction_sign * weighed.excess
        absorbed = self._correct(belief, seen, seconds, worth * precision, errors)
        self.motion.store(targets, belief)

        # Learn. Readings from one place share their multipath, so repeats teach less and less.
        teaches = used & ~self.links.contested[link]
        turned = belief.speed * seconds / np.minimum.reduceat(seen.distances, starts)
        repeats = self.links.count_repeats(link, targets, turned)
        novelty = 1 / (1 + max(persistence, _LEAST_PERSISTENCE) * repeats)
        novelty = np.minimum(seen.summed(novelty) / np.bincount(seen.owner), worth)[seen.owner]
        left = seen.effects - seen.along(absorbed)
        channel.calibration.observe(seen.effects, left, errors, teaches * novelty * precision)
        self._learn_noise(link, weighed, sigmas, parts / variances[:, None], teaches)

    def take_over(self, old: 'LinkFilter', columns: Ints, shift: Floats) -> None:
        """Continue from `old`, whose columns are now `columns` and whose origin is at `shift`."""
        self._mixture = old._mixture
        for name in set(Belief.__slots__) - {'sensitivity'}:
            setattr(self.motion, name, getattr(old.motion, name))
        self.motion.shift(np.pad(shift, (0, len(shift) + 1)))
        kept = columns != NOBODY
        for name in ('bad', 'excess', 'stated_sigma'):
            getattr(self.links, name)[:, columns[kept]] = getattr(old.links, name)[:, kept]

    def _widening(self, positions: Floats, covariances: Floats) -> Floats:
        """Far outside the anchors, widen less: on a long arc, no reading would count any more."""
        variances = np.linalg.eigvalsh(covariances)
        radii = self._far_ends.geometry.distances(positions).mean(axis=1)
        straightness = radii * np.sqrt(np.abs(variances[:, 0])) / variances[:, -1]
        return np.clip(straightness, 1.0, _START_WIDENING)

    def _weigh(
        self, seen: Innovations, belief: Belief, variances: Floats, bad: Floats, used: Bools
    ) -> tuple[Weighed, Floats]:
        """Judge each reading by the track alone, then by the track and the target's other readings.

        Also return the errors in standard deviations.
        """
        sign = self._channel.obstruction_sign
        excuse = seen.unmodelled + self._channel.calibration.variances(seen.effects)
        errors, doubt = seen.errors, seen.variance_along(belief.covariance)
        weighed = self._mixture.weigh(sign * errors, doubt + excuse, variances, bad)
        if len(errors) > len(seen.starts):
            precision = used * weighed.precision / (1 + weighed.precision * excuse)
            corrected = errors - sign * weighed.excess
            errors, doubt = seen.against_the_others(belief.covariance, precision, corrected)
            weighed = self._mixture.weigh(sign * errors, doubt + excuse, variances, bad)
        return weighed, errors / np.sqrt(doubt + excuse + variances)

    def _correct(
        self, belief: Belief, seen: Innovations, seconds: Floats, precision: Floats, errors: Floats
    ) -> Floats:
        """Update the belief, and return how much more of each lasting error it has absorbed."""
        information, pull = seen.normal_equations(precision, errors)
        exposure = seen.exposure(precision)
        if self._homing:
            self._homing.add_to(belief, seconds, information, pull, exposure)
        absorbed = belief.correct(information, pull) @ exposure
        belief.sensitivity += absorbed
        return absorbed

    def _learn_noise(
        self, link: Link, weighed: Weighed, sigmas: Floats, shares: Floats, teaches: Bools
    ) -> None:
        noise = self._channel.noise
        self._mixture.learn(weighed)
        noise.learn(shares * teaches[:, None], weighed.noise_score, weighed.noise_information)
        noise.check_against(weighed.clean[teaches])
        clean_errors = sigmas * (weighed.clean > 0.5)
        previous = self.links.record(link, weighed.odds_of_bad, sigmas, clean_errors)
        noise.learn_persistence(clean_errors, previous)
