"""Readings against what the tracks predict."""

from dataclasses import dataclass

import numpy as np

from rangefix.arrays import Floats, Ints
from rangefix.engine.stream.window import Rows
from rangefix.estimate.uncertainty import outer
from rangefix.track.calibration import FIRST_BIAS, OFFSET, SCALE
from rangefix.track.channel import Channel
from rangefix.track.far_ends import FarEnds
from rangefix.track.motion import Belief


@dataclass(frozen=True, slots=True)
class Innovations:
    """One row a reading, sorted by target."""

    owner: Ints
    """Each row's target, counted among those present."""
    starts: Ints
    """Each target's first row."""
    errors: Floats
    gradients: Floats
    distances: Floats
    unmodelled: Floats
    """Variance from the curve of the circle, the far end's position and the time elapsed."""
    effects: Floats
    """What a unit of each lasting error adds to the innovation, beyond what the track holds."""

    @classmethod
    def of(
        cls, rows: Rows, starts: Ints, belief: Belief, far_ends: FarEnds, channel: Channel
    ) -> 'Innovations':
        """Rows older than the belief reach it through its velocity."""
        r, columns = far_ends.geometry.dimensions, rows['column']
        owner = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(rows)))
        mean, lags = belief.mean[owner], rows['time'] - belief.time[owner]
        ends, end_variances = far_ends.placed(rows['target'], columns, rows['time'])
        offsets = mean[:, :r] + mean[:, r:-1] * lags[:, None] - ends
        squared = np.einsum('ri,ri->r', offsets, offsets) + far_ends.drop_squared[columns] + 1e-12

        # Doubt about the position blurs the reading, since circles and logarithms are curved.
        covariances = belief.covariance[owner, :r, :r]
        lengthwise = np.einsum('ri,rij,rj->r', offsets, covariances, offsets) / squared
        across = np.maximum(np.einsum('rii->r', covariances) - lengthwise, 0.0)
        blur, blurred = across**2, squared + across
        if channel.is_logarithmic:
            squared = squared + blur / blurred  # keeps off the logarithm's pole
            blur = blur + lengthwise**2
        wander = belief.agitation[owner] * np.abs(lags) ** 3 / 3

        distances, sensor = np.sqrt(squared), channel.sensor
        slopes = sensor.slope(distances)
        along = offsets * (slopes / np.sqrt(blurred))[:, None]
        gradients = np.column_stack([along, along * lags[:, None], np.ones(len(rows))])
        effects = -np.einsum('rs,rsk->rk', gradients, belief.sensitivity[owner])
        effects[:, SCALE] += distances
        effects[:, OFFSET] += 1
        effects[np.arange(len(rows)), FIRST_BIAS + columns] += 1

        errors = rows['value'] - sensor.expected(distances) - channel.biases[columns] - mean[:, -1]
        unmodelled = slopes**2 * (blur / (2 * blurred) + end_variances + wander)
        return cls(owner, starts, errors, gradients, distances, unmodelled, effects)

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

    def exposure(self, precision: Floats) -> Floats:
        """Return the (n, s, k) pull of a unit of each lasting error on each target."""
        weighted = self.gradients * precision[:, None]
        return self.summed(np.einsum('rs,rk->rsk', weighted, self.effects))

    def against_the_others(
        self, prior: Floats, precision: Floats, errors: Floats
    ) -> tuple[Floats, Floats]:
        """Return each innovation and its prediction's variance, given the target's other rows."""
        information, pull = self.normal_equations(precision, errors)
        posterior = np.linalg.solve(np.eye(pull.shape[1]) + prior @ information, prior)
        step = self.along(np.einsum('nab,nb->na', posterior, pull))
        variance = np.maximum(self.variance_along(posterior), 0.0)
        others = np.maximum(1 - precision * variance, 1e-9)
        return self.errors - (step - precision * variance * errors) / others, variance / others
