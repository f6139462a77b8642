"""How targets move: a bank of constant-velocity filters, from lying still to darting about.

The bank is an interacting multiple model filter (Blom and Bar-Shalom, 1988). A mode is entered as
often as the target has lately used it, whichever mode is left. That makes mixing linear in the
number of modes, and lets a moored buoy and a speedboat share one set of defaults.

A state is position, velocity, and an offset of the target's own radio.
"""

from dataclasses import dataclass

import numpy as np

from rangefix.arrays import Floats, Ints
from rangefix.engine.stream.per_target import PerTarget
from rangefix.estimate.uncertainty import outer

_AGITATION = np.array([1e-6, 2e-3, 0.1, 5.0])
"""Each mode's spectral density of acceleration, in m²/s³."""
_VELOCITY_LIFETIME_S = np.array([1.0, 1e4, 1e4, 1e4])
_FIRST_HABIT = np.array([0.3, 0.35, 0.32, 0.03])
_FIRST_SPEED_M_S = np.array([0.01, 0.7, 2.0, 10.0])
_MODE_LIFETIME_S = 10.0
_HABIT_LIFETIME_S = 30.0
_LEAST_HABIT = 0.02 * _FIRST_HABIT


@dataclass(frozen=True, slots=True)
class States:
    """Some targets' states over all modes: n targets, s entries, k sources of lasting error."""

    mean: Floats
    """(n, s)"""
    covariance: Floats
    """(n, s, s)"""
    sensitivity: Floats
    """(n, s, k) how far the mean is off for each unit of a lasting error in the readings."""


@dataclass(slots=True)
class Belief:
    """Some targets' states under each of the J modes, and their blend."""

    time: Floats
    means: Floats
    covariances: Floats
    weights: Floats
    """(n, J) probability of each mode."""
    habits: Floats
    """(n, J) long-run average of the weights."""
    mean: Floats
    covariance: Floats
    sensitivity: Floats

    @property
    def agitation(self) -> Floats:
        return self.weights @ _AGITATION

    @property
    def speed(self) -> Floats:
        return np.linalg.norm(self.mean[:, self.mean.shape[1] // 2 : -1], axis=1)

    def advance(self, seconds: Floats) -> None:
        self._switch_modes(seconds)
        travel, kept = _travel_and_kept(seconds)
        transitions = _transitions(travel, kept, self.mean.shape[1])
        self.means = np.einsum('njab,njb->nja', transitions, self.means)
        self.covariances = _spread(transitions, self.covariances, _AGITATION, seconds[:, None])
        self.sensitivity = _blend(self.weights, transitions) @ self.sensitivity
        self.time = self.time + seconds
        self._blend()

    def correct(self, information: Floats, pull: Floats) -> Floats:
        """Take in readings as Σ h hᵀ / σ² and Σ h e / σ², with e measured from `mean`.

        Return the covariance that acts as the filter's gain.
        """
        apart = self.means - self.mean[:, None]
        own_pull = pull[:, None] - apart @ information
        growth = np.eye(apart.shape[-1]) + self.covariances @ information[:, None]
        covariances = np.linalg.solve(growth, self.covariances)
        self.covariances = (covariances + covariances.swapaxes(-1, -2)) / 2
        steps = np.einsum('njab,njb->nja', self.covariances, own_pull)
        self.means = self.means + steps

        fit = np.einsum('nja,nja->nj', apart, pull[:, None] + own_pull)
        fit += np.einsum('nja,nja->nj', steps, own_pull) - np.linalg.slogdet(growth)[1]
        weights = self.weights * np.exp((fit - fit.max(axis=1, keepdims=True)) / 2) + 1e-30
        self.weights = weights / weights.sum(axis=1, keepdims=True)
        return self._blend()

    def _switch_modes(self, seconds: Floats) -> None:
        self.habits += _share(seconds, _HABIT_LIFETIME_S) * (self.weights - self.habits)
        staying, entering = _switching(self.weights, self.habits, seconds)
        self.weights = staying + entering
        newcomers = (entering / self.weights)[..., None]
        apart = self.mean[:, None] - self.means
        change = self.covariance[:, None] - self.covariances + outer(np.sqrt(1 - newcomers) * apart)
        self.covariances += newcomers[..., None] * change
        self.means += newcomers * apart

    def _blend(self) -> Floats:
        """Bring `mean` and `covariance` up to date, and return the part within the modes."""
        self.mean = _blend(self.weights, self.means)
        apart = self.means - self.mean[:, None]
        within = _blend(self.weights, self.covariances)
        self.covariance = within + (apart * self.weights[..., None]).swapaxes(1, 2) @ apart
        return within


class Motion(PerTarget):
    """Every target's belief as of its last reading. `time` is NaN where there is no track."""

    time: Floats
    means: Floats
    covariances: Floats
    weights: Floats
    habits: Floats
    mean: Floats
    covariance: Floats
    sensitivity: Floats

    def __init__(self, dimensions: int, error_sources: int):
        size, modes = 2 * dimensions + 1, len(_AGITATION)
        super().__init__(
            time=np.nan,
            means=np.zeros((modes, size)),
            covariances=np.zeros((modes, size, size)),
            weights=_FIRST_HABIT,
            habits=_FIRST_HABIT,
            mean=np.zeros(size),
            covariance=np.zeros((size, size)),
            sensitivity=np.zeros((size, error_sources)),
        )
        self._dimensions = dimensions

    def start(
        self, targets: Ints, time: Floats, positions: Floats, covariances: Floats, offset_sd: float
    ) -> None:
        self.clear(targets)
        belief, r = self.belief(targets), self._dimensions
        belief.time = time
        belief.means[..., :r] = positions[:, None]
        belief.covariances[..., :r, :r] = covariances[:, None]
        belief.covariances[..., r:-1, r:-1] = _FIRST_SPEED_M_S[:, None, None] ** 2 * np.eye(r)
        belief.covariances[..., -1, -1] = offset_sd**2
        belief._blend()
        self.store(targets, belief)

    def belief(self, targets: Ints) -> Belief:
        """Return a copy, to be handed to `store` if it is to last."""
        return Belief(*(getattr(self, name)[targets] for name in Belief.__slots__))

    def store(self, targets: Ints, belief: Belief) -> None:
        for name in Belief.__slots__:
            getattr(self, name)[targets] = getattr(belief, name)

    def predicted(self, targets: Ints, time: float) -> States:
        """Coast the blend of the modes to `time`, which is much cheaper than coasting each."""
        seconds = np.fmax(time - self.time[targets], 0.0)
        weights = np.add(*_switching(self.weights[targets], self.habits[targets], seconds / 2))
        travel, kept = (_blend(weights, by_mode) for by_mode in _travel_and_kept(seconds))
        transitions = _transitions(travel, kept, self.mean.shape[1])
        return States(
            np.einsum('nab,nb->na', transitions, self.mean[targets]),
            _spread(transitions, self.covariance[targets], weights @ _AGITATION, seconds),
            transitions @ self.sensitivity[targets],
        )

    def located(self, targets: Ints, times: Floats) -> tuple[Floats, Floats]:
        """Return positions at about the last readings' times (NaN if none) and covariances."""
        mean, r = self.mean[targets], self._dimensions
        positions = mean[:, :r] + mean[:, r:-1] * (times - self.time[targets])[:, None]
        return positions, self.covariance[targets, :r, :r]

    def shift(self, change: Floats) -> None:
        """Add `change` to the states."""
        self.mean += change
        self.means += change[..., None, :]


def _share(seconds: Floats, lifetime: float) -> Floats:
    return -np.expm1(-seconds / lifetime)[:, None]


def _switching(weights: Floats, habits: Floats, seconds: Floats) -> tuple[Floats, Floats]:
    """Return the probabilities of staying in each mode, and of entering it."""
    share = _share(seconds, _MODE_LIFETIME_S)
    return (1 - share) * weights, share * (habits + _LEAST_HABIT) / (1 + _LEAST_HABIT.sum())


def _blend(weights: Floats, by_mode: Floats) -> Floats:
    return np.einsum('nj,nj...->n...', weights, by_mode)


def _travel_and_kept(seconds: Floats) -> tuple[Floats, Floats]:
    """Return how far a unit of velocity carries under each mode, and how much of it is left."""
    lost = -np.expm1(-seconds[:, None] / _VELOCITY_LIFETIME_S)
    return lost * _VELOCITY_LIFETIME_S, 1 - lost


def _transitions(travel: Floats, kept: Floats, size: int) -> Floats:
    transitions = np.zeros((*travel.shape, size, size))
    transitions[..., -1, -1] = 1.0
    for position, velocity in enumerate(range(size // 2, size - 1)):
        transitions[..., position, position] = 1.0
        transitions[..., position, velocity] = travel
        transitions[..., velocity, velocity] = kept
    return transitions


def _spread(transitions: Floats, covariances: Floats, agitation: Floats, seconds: Floats) -> Floats:
    """Carry covariances forward under white acceleration."""
    covariances = transitions @ covariances @ np.ascontiguousarray(transitions.swapaxes(-1, -2))
    size, kick = covariances.shape[-1], agitation * seconds
    cross, drift = kick * (seconds / 2), kick * (seconds**2 / 3)
    for position, velocity in enumerate(range(size // 2, size - 1)):
        covariances[..., position, position] += drift
        covariances[..., position, velocity] += cross
        covariances[..., velocity, position] += cross
        covariances[..., velocity, velocity] += kick
    return covariances
