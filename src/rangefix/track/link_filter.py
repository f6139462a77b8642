"""Corrects the tracks with readings, one at a time for each target and all targets at once."""

import numpy as np

from rangefix.arrays import Floats, Ints
from rangefix.track.calibration import FIRST_BIAS, OFFSET, SCALE
from rangefix.track.channel import Channel
from rangefix.track.error_mixture import ErrorMixture, Weighed
from rangefix.track.far_ends import FarEnds
from rangefix.track.links import LinkRecord
from rangefix.track.motion import AGITATION, Belief, Motion
from rangefix.track.readings import NOBODY
from rangefix.track.window import Rows

_SAME_INSTANT_S = 0.02
_UNUSED_SIGMAS = 1e4
_LEAST_PERSISTENCE = 0.05


class LinkFilter:
    """Owns the tracks and the links' records, and feeds the channel what it needs to learn."""

    def __init__(self, far_ends: FarEnds, channel: Channel):
        self.motion = Motion(far_ends.geometry.dimensions, FIRST_BIAS + far_ends.columns)
        self.links = LinkRecord(far_ends.columns)
        self._far_ends = far_ends
        self._channel = channel
        self._mixture = ErrorMixture()

    def take(self, rows: Rows) -> None:
        """Use rows of tracked targets, in the order given for each target."""
        rows = rows[np.argsort(rows['target'], kind='stable')]
        turn = np.arange(len(rows)) - np.searchsorted(rows['target'], rows['target'])
        rows = rows[np.argsort(turn, kind='stable')]
        start = 0
        for count in np.bincount(turn):
            self._correct(rows[start : start + count])
            start += count

    def take_over(self, old: 'LinkFilter', columns: Ints, shift: Floats) -> None:
        """Continue from `old`, whose columns are now `columns` and whose origin is at `shift`."""
        self._mixture = old._mixture
        for name in ('time', 'means', 'covariances', 'weights', 'habits'):
            setattr(self.motion, name, getattr(old.motion, name))
        self.motion.means[..., : len(shift)] += shift
        kept = columns != NOBODY
        for name in ('bad', 'excess', 'stated_sigma'):
            getattr(self.links, name)[:, columns[kept]] = getattr(old.links, name)[:, kept]

    def _correct(self, rows: Rows) -> None:
        """Use one reading for each of some targets."""
        targets, columns, channel = rows['target'], rows['column'], self._channel
        belief = self.motion.belief(targets)
        gaps = rows['time'] - belief.time
        if (is_due := gaps > _SAME_INSTANT_S).any():
            belief.advance(gaps * is_due)
        # A late reading, or one that is barely newer, reaches the state through its velocity.
        lags = rows['time'] - belief.time

        mean = belief.mean()
        distances, directions, arc_variances = self._lines_of_sight(belief, mean, rows, lags)
        slopes = channel.sensor.slope(distances)
        along = directions * slopes[:, None]
        gradients = np.column_stack([along, along * lags[:, None], np.ones(len(rows))])
        error = rows['value'] - channel.biases[columns] - channel.sensor.expected(distances)
        errors = (error - mean[:, -1])[:, None] - np.einsum(
            'njs,ns->nj', belief.means - mean[:, None], gradients
        )

        spread = np.einsum('njab,nb->nja', belief.covariances, gradients)
        unmodelled = arc_variances + self._far_ends.variances(targets, columns)
        unmodelled = unmodelled[:, None] + AGITATION * np.abs(lags[:, None]) ** 3 / 3
        doubt = np.einsum('njs,ns->nj', spread, gradients) + slopes[:, None] ** 2 * unmodelled
        effects = self._effects(belief, gradients, distances, columns)
        shared = effects[:, : len(channel.calibration.errors)]
        slack = np.einsum('nk,nk->n', shared @ channel.calibration.covariance, shared)

        parts = channel.noise_parts(distances)
        sign, link = channel.obstruction_sign, (targets, columns)
        self.links.stated_sigma[link] = stated = np.fmax(rows['sigma'], 0.0)
        variances = parts.sum(axis=1) + stated**2
        weighed = self._mixture.weigh(
            sign * errors, doubt, slack, np.sqrt(variances), self.links.bad[link], belief.weights
        )

        # A discounted anchor's readings are still judged, so that it can be cleared.
        used = self._far_ends.usable(targets, columns)[:, None]
        pull, precision = used * sign * weighed.pull, used * weighed.precision
        belief.correct(spread, pull, used * weighed.shrink, weighed.likelihood**used)
        gains = np.einsum('nj,njs->ns', belief.weights * precision, spread)
        belief.sensitivity += gains[:, :, None] * effects[:, None]
        self.motion.store(targets, belief)

        def averaged(by_mode: Floats) -> Floats:
            return np.einsum('nj,nj->n', belief.weights, by_mode)

        sigmas = averaged(errors) / np.sqrt(averaged(doubt) + slack + variances)
        moved = np.linalg.norm(mean[:, directions.shape[1] : -1], axis=1) * np.maximum(gaps, 0.0)
        novelty = self._record(link, weighed, sigmas, moved / distances)
        channel.calibration.observe(shared, novelty * averaged(pull), novelty * averaged(precision))
        shares = used * parts / variances[:, None]
        channel.noise.learn(shares, weighed.noise_score, weighed.noise_information)

    def _lines_of_sight(
        self, belief: Belief, mean: Floats, rows: Rows, lags: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Return the expected distances, their gradients, and the variance that curvature adds."""
        r = self._far_ends.geometry.dimensions
        ends = self._far_ends.positions(rows['target'], rows['column'], rows['time'])
        offsets = mean[:, :r] + mean[:, r:-1] * lags[:, None] - ends
        squared = np.einsum('ni,ni->n', offsets, offsets)
        squared += self._far_ends.drop_squared[rows['column']] + 1e-12
        covariances = np.einsum('nj,njab->nab', belief.weights, belief.covariances[:, :, :r, :r])
        lengthwise = np.einsum('ni,nij,nj->n', offsets, covariances, offsets) / squared
        across = np.maximum(np.einsum('nii->n', covariances) - lengthwise, 0.0)
        distances = np.sqrt(squared + across)
        return distances, offsets / distances[:, None], across**2 / (2 * distances**2)

    def _effects(
        self, belief: Belief, gradients: Floats, distances: Floats, columns: Ints
    ) -> Floats:
        """Return what each lasting error adds to the innovation, beyond what the track absorbed."""
        effects = -np.einsum('ns,nsk->nk', gradients, belief.sensitivity)
        effects[:, SCALE] += distances
        effects[:, OFFSET] += 1
        effects[np.arange(len(columns)), FIRST_BIAS + columns] += 1
        return effects

    def _record(
        self, link: tuple[Ints, Ints], weighed: Weighed, sigmas: Floats, turned: Floats
    ) -> Floats:
        """Update the links' records, and return how much of each reading is news."""
        links, noise = self.links, self._channel.noise
        links.bad[link] = weighed.bad
        size, before = np.minimum(np.abs(sigmas), _UNUSED_SIGMAS), links.excess[link]
        links.excess[link] = np.where(before > 0, np.sqrt(before * np.maximum(size, 0.5)), size)
        clean_errors = sigmas * (weighed.clean > 0.5)
        noise.learn_persistence(clean_errors, links.last_error[link])
        links.last_error[link] = clean_errors

        # Readings from one place share their multipath error, so repeats teach less and less.
        links.repeats[link[0]] *= np.exp(-turned / 0.1)[:, None]
        repeats = links.repeats[link]
        links.repeats[link] = repeats + 1
        return 1 / (1 + max(noise.persistence, _LEAST_PERSISTENCE) * repeats)
