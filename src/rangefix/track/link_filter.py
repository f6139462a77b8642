"""Corrects the tracks with readings, however few, each at its own time."""

from dataclasses import dataclass

import numpy as np

from rangefix.arrays import Floats, Ints
from rangefix.estimate.uncertainty import outer
from rangefix.track.calibration import FIRST_BIAS, OFFSET, SCALE
from rangefix.track.channel import Channel
from rangefix.track.error_mixture import ErrorMixture, Weighed
from rangefix.track.far_ends import FarEnds
from rangefix.track.links import LinkRecord
from rangefix.track.motion import Belief, Motion
from rangefix.track.readings import NOBODY
from rangefix.track.window import Rows

_SLICE_S = 0.5
_HOMING_S = 2.0
_BENEFIT_OF_DOUBT = 1.0  # widens the prediction when judging readings, in case of a manoeuvre
_MOST_PERSISTENCE = 0.8


@dataclass(frozen=True, slots=True)
class _Innovations:
    """Readings against the prediction, sorted by target."""

    owner: Ints
    """Each row's target, counted among those present."""
    starts: Ints
    """Each target's first row."""
    errors: Floats
    gradients: Floats
    distances: Floats
    unmodelled: Floats
    """Variance from the curve of the circle, the far end's position and the time elapsed."""

    def summed(self, by_row: Floats) -> Floats:
        return np.add.reduceat(by_row, self.starts)

    def along(self, by_target: Floats) -> Floats:
        """Project each target's (s, ...) array on its rows' gradients."""
        return np.einsum('rs,rs...->r...', self.gradients, by_target[self.owner])

    def variance_along(self, covariances: Floats) -> Floats:
        return np.einsum('rs,rs->r', self.along(covariances), self.gradients)

    def normal_equations(self, precision: Floats, errors: Floats) -> tuple[Floats, Floats]:
        information = self.summed(outer(self.gradients * np.sqrt(precision)[:, None]))
        return information, self.summed(self.gradients * (precision * errors)[:, None])


class LinkFilter:
    """Owns the tracks and the links' records, and feeds the channel what it needs to learn."""

    def __init__(self, far_ends: FarEnds, channel: Channel):
        self.motion = Motion(far_ends.geometry.dimensions, FIRST_BIAS + far_ends.columns)
        self.links = LinkRecord(far_ends.columns)
        self._far_ends = far_ends
        self._channel = channel
        self._mixture = ErrorMixture()
        spread = np.sum(far_ends.geometry.anchors**2) / max(far_ends.geometry.anchors.size, 1)
        self.homing = channel.is_logarithmic / (spread + 1.0)
        """Precision of the prior that targets are about the anchors. Ranges need none."""

    def take(self, rows: Rows) -> None:
        """Use new rows of tracked targets, in slices over which a velocity holds."""
        slices = np.ceil(rows['time'] / _SLICE_S)
        for current in np.unique(slices):
            self.take_together(rows[slices == current])

    def take_together(self, rows: Rows) -> None:
        """Move each track up to its newest row. Older rows reach it through its velocity."""
        rows = rows[np.lexsort((rows['time'], rows['column'], rows['target']))]
        targets, starts, owner = np.unique(rows['target'], return_index=True, return_inverse=True)
        link, channel = (rows['target'], rows['column']), self._channel
        belief = self.motion.belief(targets)
        seconds = np.maximum(np.maximum.reduceat(rows['time'], starts) - belief.time, 0.0)
        belief.advance(seconds)

        seen = self._innovations(rows, belief, owner, starts)
        effects = self._effects(seen, belief, rows['column'])
        shared = effects[:, : len(channel.calibration.errors)]
        slack = np.einsum('rk,rk->r', shared @ channel.calibration.covariance, shared)
        parts = channel.noise_parts(seen.distances)
        self.links.stated_sigma[link] = stated = np.fmax(rows['sigma'], 0.0)
        variances = parts.sum(axis=1) + stated**2

        # A discounted anchor's readings are still judged, so that it can be cleared.
        used = self._far_ends.usable()[link]
        weighed, sigmas = self._weigh(
            seen, belief, variances, slack, self.links.foresee(link), used
        )
        persistence = min(channel.noise.persistence, _MOST_PERSISTENCE)
        precision = used * weighed.precision / (1 + weighed.precision * seen.unmodelled)
        precision *= (1 - persistence) / (1 + persistence)
        errors = seen.errors - channel.obstruction_sign * weighed.excess

        information, pull = seen.normal_equations(precision, errors)
        position = np.arange(self._far_ends.geometry.dimensions)
        homing = self.homing * np.minimum(seconds / _HOMING_S, 1.0)[:, None]
        information[:, position, position] += homing
        pull[:, position] -= homing * belief.mean[:, position]
        gain = belief.correct(information, pull)
        exposure = seen.summed((seen.gradients * precision[:, None])[..., None] * effects[:, None])
        absorbed = gain @ exposure
        belief.sensitivity += absorbed
        self.motion.store(targets, belief)

        speeds = np.linalg.norm(belief.mean[:, gain.shape[1] // 2 : -1], axis=1)
        turned = speeds * seconds / np.minimum.reduceat(seen.distances, starts)
        repeats = self.links.count_repeats(link, targets, turned)
        novelty = (1 + persistence) / (1 - persistence) / (1 + max(persistence, 0.05) * repeats)
        teaches = ~self.links.contested[link]
        novelty = np.minimum(seen.summed(novelty) / np.bincount(owner), 1.0)
        left = shared - seen.along(absorbed[..., : shared.shape[1]])
        channel.calibration.observe(shared, left, errors, teaches * novelty[owner] * precision)

        self._mixture.learn(weighed)
        shares = parts * (teaches * used / variances)[:, None]
        channel.noise.learn(shares, weighed.noise_score, weighed.noise_information)
        channel.noise.check_against(weighed.clean[teaches])
        clean_errors = sigmas * (weighed.clean > 0.5)
        previous = self.links.record(link, weighed.odds_of_bad, sigmas, clean_errors)
        channel.noise.learn_persistence(clean_errors, previous)

    def take_over(self, old: 'LinkFilter', columns: Ints, shift: Floats) -> None:
        """Continue from `old`, whose columns are now `columns` and whose origin is at `shift`."""
        self._mixture = old._mixture
        for name in set(Belief.__slots__) - {'sensitivity'}:
            setattr(self.motion, name, getattr(old.motion, name))
        self.motion.shift(np.pad(shift, (0, len(shift) + 1)))
        kept = columns != NOBODY
        for name in ('bad', 'excess', 'stated_sigma'):
            getattr(self.links, name)[:, columns[kept]] = getattr(old.links, name)[:, kept]

    def _innovations(self, rows: Rows, belief: Belief, owner: Ints, starts: Ints) -> _Innovations:
        far_ends, sensor, columns = self._far_ends, self._channel.sensor, rows['column']
        r, mean, lags = (
            far_ends.geometry.dimensions,
            belief.mean[owner],
            rows['time'] - belief.time[owner],
        )
        ends, end_variances = far_ends.placed(rows['target'], columns, rows['time'])
        offsets = mean[:, :r] + mean[:, r:-1] * lags[:, None] - ends
        squared = np.einsum('ri,ri->r', offsets, offsets) + far_ends.drop_squared[columns] + 1e-12

        # Doubt about the position blurs the reading, since circles and logarithms are curved.
        covariances = belief.covariance[owner, :r, :r]
        lengthwise = np.einsum('ri,rij,rj->r', offsets, covariances, offsets) / squared
        across = np.maximum(np.einsum('rii->r', covariances) - lengthwise, 0.0)
        blur, blurred = across**2, squared + across
        distances = np.sqrt(squared)
        if self._channel.is_logarithmic:
            blur += lengthwise**2
            distances = np.sqrt(squared + across**2 / blurred)  # keeps off the curve's pole
        wander = belief.agitation[owner] * np.abs(lags) ** 3 / 3

        slopes = sensor.slope(distances)
        along = offsets * (slopes / np.sqrt(blurred))[:, None]
        expected = sensor.expected(distances) + self._channel.biases[columns] + mean[:, -1]
        return _Innovations(
            owner=owner,
            starts=starts,
            errors=rows['value'] - expected,
            gradients=np.column_stack([along, along * lags[:, None], np.ones(len(rows))]),
            distances=distances,
            unmodelled=slopes**2 * (blur / (2 * blurred) + end_variances + wander),
        )

    def _effects(self, seen: _Innovations, belief: Belief, columns: Ints) -> Floats:
        """Return what each lasting error adds to the innovations, beyond what the track holds."""
        effects = -seen.along(belief.sensitivity)
        effects[:, SCALE] += seen.distances
        effects[:, OFFSET] += 1
        effects[np.arange(len(columns)), FIRST_BIAS + columns] += 1
        return effects

    def _weigh(
        self,
        seen: _Innovations,
        belief: Belief,
        variances: Floats,
        slack: Floats,
        bad: Floats,
        used: Floats,
    ) -> tuple[Weighed, Floats]:
        """Judge each reading by the track alone, then by the track and the target's other readings.

        Also return the errors in standard deviations.
        """
        sign, excuse = self._channel.obstruction_sign, seen.unmodelled + slack
        prior = _BENEFIT_OF_DOUBT * belief.covariance
        errors, doubt = seen.errors, seen.variance_along(prior) + excuse
        weighed = self._mixture.weigh(sign * errors, doubt, variances, bad)
        if len(errors) > len(seen.starts):
            precision = used * weighed.precision / (1 + weighed.precision * excuse)
            corrected = errors - sign * weighed.excess
            information, pull = seen.normal_equations(precision, corrected)
            posterior = np.linalg.solve(np.eye(pull.shape[1]) + prior @ information, prior)
            step = seen.along(np.einsum('nab,nb->na', posterior, pull))
            variance = np.maximum(seen.variance_along(posterior), 0.0)
            others = np.maximum(1 - precision * variance, 1e-9)
            errors = errors - (step - precision * variance * corrected) / others
            doubt = variance / others + excuse
            weighed = self._mixture.weigh(sign * errors, doubt, variances, bad)
        return weighed, errors / np.sqrt(doubt + variances)
