"""What can befall one reading of a stream: mostly nothing, sometimes a detour, seldom nonsense.

A link is either sound or in a bad spell, and each state has its own shares of the kinds of error.
Those of sound links are learned.
"""

from typing import NamedTuple

import numpy as np

from rangefix.arrays import Floats

# Clean, rough and obstructed, in units of a good reading's error. Wild readings come last, and are
# not Gaussian: they say nothing about the position.
_MEANS = np.array([0.0, 1.0, 6.0])[:, None, None, None]
_EXTRA_VARIANCES = np.array([0.0, 5.0, 9.0])[:, None, None, None]
_WILD_FROM = 5.0
_WILD_AND_LONG = 0.85

USUAL_SHARES = np.array([0.92, 0.05, 0.01, 0.02])
_SHARES_WHEN_BAD = np.array([0.02, 0.03, 0.25, 0.70])[:, None, None, None]
_TURNS_BAD, _RECOVERS = 0.003, 0.05  # from one reading to the next
_TOLL, _VOUCHED_TOLL = 1.5, 0.3
"""What each further reading of a bad spell costs a track, in log odds.

The track may be lost instead, unless it has seen the link fit and the other links still place it.
"""
_LEAST_TRUST = 1e-5


class Weights(NamedTuple):
    """For each reading, the Gaussian one that would move a position as much."""

    variances: Floats
    excesses: Floats
    """By how much it is expected to be too long."""


class Weighed(NamedTuple):
    weights: Weights
    kinds: Floats
    """(4, ...) the probability of each kind of error."""
    bad: Floats
    """The probability that the link is in a bad spell."""
    densities: Floats

    @property
    def good(self) -> Floats:
        """The probability that the reading is neither obstructed nor wild."""
        return self.kinds[0] + self.kinds[1]


def weigh(
    errors: Floats,
    doubts: Floats,
    white: Floats,
    total: Floats,
    bad: Floats,
    shares: Floats,
    vouched: Floats | float = 0.0,
) -> Weighed:
    """Weigh the errors of predictions whose variances are `doubts`. An obstruction is positive.

    A good reading's variance is `total`, of which `white` is new with each reading. `bad` is the
    chance of a bad spell beforehand, and `vouched` how surely that would be no fault of the track.
    All have three axes.
    """
    means, spreads = _MEANS * np.sqrt(total), doubts + white + _EXTRA_VARIANCES * total
    densities = np.empty((4, *errors.shape))
    surprises = np.minimum((errors - means) ** 2 / spreads, 400.0)
    densities[:3] = np.exp(-0.5 * surprises) / np.sqrt(2 * np.pi * spreads)
    # About equally likely at each order of magnitude, from a few σ to a few thousand.
    squares = errors**2
    sizes = squares + _WILD_FROM**2 * (doubts + total)
    sides = np.where(errors > 0, _WILD_AND_LONG / 6, (1 - _WILD_AND_LONG) / 6)
    densities[3] = sides * squares / (sizes * np.sqrt(sizes))

    in_spell = densities * (_SHARES_WHEN_BAD * bad)
    kinds = densities * (shares[:, None, None, None] * (1 - bad)) + in_spell
    density = kinds.sum(axis=0)
    kinds /= density
    gains = kinds[:3] / spreads
    least = _LEAST_TRUST / spreads[0]
    gain = gains.sum(axis=0) + least
    # Capped by the error, so that an exact reading is taken as it is.
    means = np.minimum(means, np.maximum(errors, 0.0) + np.sqrt(doubts) * (_MEANS > 1))
    excesses = ((gains * means).sum(axis=0) + least * errors) / gain
    # An obstruction that lasts is one surprise, however often it is read.
    foreseen = bad * (kinds[2] + kinds[3]) * np.exp(-0.5 - _TOLL)
    foreseen *= np.where(errors > 0, np.exp(vouched * (_TOLL - _VOUCHED_TOLL)), 1 - _WILD_AND_LONG)
    return Weighed(
        Weights(np.maximum(1 / gain - doubts, white), excesses),
        kinds,
        in_spell.sum(axis=0) / density,
        density + foreseen / np.sqrt(2 * np.pi * spreads[0]),
    )


def swelling(sizes: Floats) -> Floats:
    """Return the variance that a lasting error gains by being this large. Both are in σ.

    An obstruction can also grow slowly, so lasting errors have a heavy tail on that side.
    """
    return np.maximum(sizes - 1.0, 0.0) ** 2


def with_creep(bad: Floats, sizes: Floats, lasting: Floats) -> tuple[Floats, Floats]:
    """Add to the chances and `sizes` of gross errors those that crept in as `lasting` ones."""
    return np.maximum(bad, np.minimum(lasting - _WILD_FROM, 1.0)), np.maximum(sizes, lasting)


def chance_of_bad_next(bad: Floats) -> Floats:
    """Return the chance of a bad spell at a link's next reading, given that at its last."""
    return _TURNS_BAD + bad * (1 - _RECOVERS - _TURNS_BAD)
