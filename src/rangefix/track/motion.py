"""How targets move: a bank of constant-velocity filters, from lying still to darting about.

The bank is an interacting multiple model filter (Blom and Bar-Shalom, 1988). A mode is entered as
often as the target has lately used it, whichever mode is left. That makes mixing linear in the
number of modes, and lets a moored buoy and a speedboat share one set of defaults.

A state is position, velocity, and an offset of the target's own radio.
"""

from dataclasses import dataclass

import numpy as np

from rangefix.arrays import Floats, Ints
from rangefix.track.per_target import PerTarget

AGITATION = np.array([1e-6, 1e-3, 0.02, 0.4, 8.0])
"""Each mode's spectral density of acceleration, in m²/s³."""
_VELOCITY_LIFETIME_S = np.array([1.0, 1e4, 1e4, 1e4, 1e4])
_FIRST_HABIT = np.array([0.25, 0.25, 0.25, 0.2, 0.05])
_FIRST_SPEED_M_S = np.array([0.01, 0.5, 1.5, 3.0, 10.0])
_MODE_LIFETIME_S = 10.0
_HABIT_LIFETIME_S = 30.0
_LEAST_HABIT = 0.02 * _FIRST_HABIT


@dataclass(slots=True)
class Belief:
    """Some targets' states: n targets, J modes, s state entries, k sources of lasting error."""

    time: Floats
    means: Floats
    """(n, J, s)"""
    covariances: Floats
    """(n, J, s, s)"""
    weights: Floats
    """(n, J) probability of each mode."""
    habits: Floats
    """(n, J) long-run average of the weights."""
    sensitivity: Floats
    """(n, s, k) how far the mean is off for each unit of a lasting error in the readings."""

    def mean(self) -> Floats:
        return np.matmul(self.weights[:, None, :], self.means)[:, 0]

    def covariance(self, mean: Floats) -> Floats:
        apart = self.means - mean[:, None]
        between = np.matmul((apart * self.weights[..., None]).transpose(0, 2, 1), apart)
        count, modes, size = self.means.shape
        within = np.matmul(
            self.weights[:, None, :], self.covariances.reshape(count, modes, size**2)
        )
        return within.reshape(between.shape) + between

    def advance(self, seconds: Floats) -> None:
        self._switch_modes(seconds)
        self._coast(seconds)
        self.time = self.time + seconds

    def correct(self, spread: Floats, pull: Floats, shrink: Floats, likelihood: Floats) -> None:
        """Take in a scalar reading. With gradient h, `spread` is P h for each mode.

        `pull` and `shrink` stand where a Kalman filter has e / s and 1 / s.
        """
        self.means += pull[..., None] * spread
        self.covariances -= _outer(shrink[..., None] * spread, spread)
        weights = self.weights * likelihood + 1e-300
        self.weights = weights / weights.sum(axis=1, keepdims=True)

    def _switch_modes(self, seconds: Floats) -> None:
        self.habits += _share(seconds, _HABIT_LIFETIME_S) * (self.weights - self.habits)
        switching = _share(seconds, _MODE_LIFETIME_S)
        entering = switching * (self.habits + _LEAST_HABIT) / (1 + _LEAST_HABIT.sum())
        weights = (1 - switching) * self.weights + entering
        newcomers = (entering / np.maximum(weights, 1e-300))[..., None]

        mean = self.mean()
        apart = mean[:, None] - self.means
        change = self.covariance(mean)[:, None] - self.covariances
        change += _outer((1 - newcomers) * apart, apart)
        self.covariances += newcomers[..., None] * change
        self.means += newcomers * apart
        self.weights = weights

    def _coast(self, seconds: Floats) -> None:
        size = self.means.shape[-1]
        position = np.arange(size // 2)
        velocity = position + size // 2
        fading = -np.expm1(-seconds[:, None] / _VELOCITY_LIFETIME_S)
        transition = np.zeros_like(self.covariances)
        transition[..., range(size), range(size)] = 1.0
        transition[..., position, velocity] = (fading * _VELOCITY_LIFETIME_S)[..., None]
        transition[..., velocity, velocity] = (1 - fading)[..., None]

        self.means = np.einsum('njab,njb->nja', transition, self.means)
        transposed = np.ascontiguousarray(transition.swapaxes(-1, -2))
        self.covariances = transition @ self.covariances @ transposed
        self.sensitivity = np.einsum('nj,njab->nab', self.weights, transition) @ self.sensitivity

        span = seconds[:, None, None]
        kick = AGITATION[:, None] * span
        self.covariances[..., position, position] += kick * span**2 / 3
        self.covariances[..., position, velocity] += kick * span / 2
        self.covariances[..., velocity, position] += kick * span / 2
        self.covariances[..., velocity, velocity] += kick


class Motion(PerTarget):
    """Every target's belief as of its last reading. `time` is NaN where there is no track."""

    time: Floats
    means: Floats
    covariances: Floats
    weights: Floats
    habits: Floats
    sensitivity: Floats

    def __init__(self, dimensions: int, error_sources: int):
        size, modes = 2 * dimensions + 1, len(AGITATION)
        super().__init__(
            time=np.nan,
            means=np.zeros((modes, size)),
            covariances=np.zeros((modes, size, size)),
            weights=_FIRST_HABIT,
            habits=_FIRST_HABIT,
            sensitivity=np.zeros((size, error_sources)),
        )

    def start(
        self, targets: Ints, time: Floats, positions: Floats, covariances: Floats, offset_sd: float
    ) -> None:
        self.clear(targets)
        r = positions.shape[1]
        self.time[targets] = time
        self.means[targets, :, :r] = positions[:, None]
        self.covariances[targets, :, :r, :r] = covariances[:, None]
        speed_variances = _FIRST_SPEED_M_S[:, None, None] ** 2 * np.eye(r)
        self.covariances[targets, :, r:-1, r:-1] = speed_variances
        self.covariances[targets, :, -1, -1] = offset_sd**2

    def belief(self, targets: Ints) -> Belief:
        """Return a copy, to be handed to `store` if it is to last."""
        return Belief(*(getattr(self, name)[targets] for name in Belief.__slots__))

    def store(self, targets: Ints, belief: Belief) -> None:
        for name in Belief.__slots__:
            getattr(self, name)[targets] = getattr(belief, name)

    def located(self, targets: Ints, times: Floats) -> tuple[Floats, Floats, Floats]:
        """Return positions at about the last readings' times, covariances, and radio offsets.

        The positions are NaN where there is no track.
        """
        belief = self.belief(targets)
        mean = belief.mean()
        r = mean.shape[1] // 2
        positions = mean[:, :r] + mean[:, r:-1] * (times - belief.time)[:, None]
        return positions, belief.covariance(mean)[:, :r, :r], mean[:, -1]

    def allow_for(self, errors: Floats) -> None:
        """Move the tracks to where they would be, had these lasting errors been known all along."""
        self.means -= (self.sensitivity[..., : len(errors)] @ errors)[:, None]


def _share(seconds: Floats, lifetime: float) -> Floats:
    return -np.expm1(-seconds / lifetime)[:, None]


def _outer(left: Floats, right: Floats) -> Floats:
    return np.einsum('...a,...b->...ab', left, right)
