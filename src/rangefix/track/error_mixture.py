"""What a reading's error looks like: mostly Gaussian, sometimes long, now and then wild.

A link is either sound or in a bad spell, and each state has its own shares of the kinds of error.
Those of sound links are learned.
"""

from dataclasses import dataclass

import numpy as np

from rangefix.arrays import Floats

# Clean, rough and obstructed, in units of the clean noise. Wild errors come last, and are not
# Gaussian: they say nothing about the position.
_MEANS = np.array([[0.0], [1.0], [6.0]])
_VARIANCES = np.array([[1.0], [2.5], [3.0]]) ** 2
_WILD_FROM = 5.0
_WILD_AND_LONG = 0.85

_SHARES_WHEN_BAD = np.array([[0.02], [0.03], [0.25], [0.70]])
_FIRST_SHARES = np.array([[0.87], [0.09], [0.02], [0.02]])
_FIRST_SHARES_WEIGHT = 30.0
_SHARES_MEMORY = 2000.0


@dataclass(frozen=True, slots=True)
class Weighed:
    """What each of some readings means."""

    precision: Floats
    """One over the variance of a Gaussian reading that would weigh as much."""
    excess: Floats
    """By how much the reading is expected to be too long."""
    kinds: Floats
    """(kinds, readings) probabilities."""
    odds_of_bad: Floats
    """How much likelier the reading is in a bad spell than on a sound link."""
    on_sound_link: Floats
    """(kinds, readings) the part of `kinds` in which the link is sound."""
    noise_score: Floats
    """Derivative of the log-likelihood by the log of the noise variance."""
    noise_information: Floats
    """The Fisher information that goes with it."""

    @property
    def clean(self) -> Floats:
        """Probability that the reading is neither obstructed nor wild."""
        return self.kinds[0] + self.kinds[1]


class ErrorMixture:
    """Weighs innovations, and learns from them how common each kind of error is."""

    def __init__(self) -> None:
        self.shares = _FIRST_SHARES
        self._counts = np.zeros_like(_FIRST_SHARES)

    def weigh(self, errors: Floats, doubt: Floats, variances: Floats, bad: Floats) -> Weighed:
        """Weigh innovations, signed so that an obstruction makes them positive.

        `doubt` is the variance of the prediction and `variances` that of a clean reading. `bad` is
        the probability of a bad spell beforehand.
        """
        means, noise = _MEANS * np.sqrt(variances), _VARIANCES * variances
        spread = doubt + noise
        surprise = (errors - means) ** 2 / spread
        density = np.empty((len(self.shares), len(errors)))
        density[:-1] = np.exp(np.maximum(-surprise / 2, -200.0)) / np.sqrt(2 * np.pi * spread)
        density[-1] = _wild_density(errors, spread[0])

        when_sound, when_bad = self.shares * density, _SHARES_WHEN_BAD * density
        if_sound, if_bad = when_sound.sum(axis=0), when_bad.sum(axis=0)
        likelihood = (1 - bad) * if_sound + bad * if_bad
        on_sound_link = when_sound * ((1 - bad) / likelihood)
        kinds = on_sound_link + when_bad * (bad / likelihood)

        # Choose the Gaussian that has the mixture's average gain.
        trust = kinds[:-1] / spread
        total = trust.sum(axis=0)
        share = noise[:2] / spread[:2]
        return Weighed(
            precision=total / (kinds[-1] + (trust * noise).sum(axis=0)),
            excess=np.clip(errors, 0.0, (trust * means).sum(axis=0) / total),
            kinds=kinds,
            odds_of_bad=if_bad / if_sound,
            on_sound_link=on_sound_link,
            noise_score=(kinds[:2] * share * (surprise[:2] - 1)).sum(axis=0) / 2,
            noise_information=(kinds[:2] * share**2).sum(axis=0) / 2,
        )

    def learn(self, weighed: Weighed) -> None:
        counts = weighed.on_sound_link.sum(axis=1, keepdims=True)
        self._counts = self._counts * np.exp(-counts.sum() / _SHARES_MEMORY) + counts
        counts = self._counts + _FIRST_SHARES_WEIGHT * _FIRST_SHARES
        self.shares = counts / counts.sum()


def _wild_density(errors: Floats, clean_variance: Floats) -> Floats:
    """About equally likely at each order of magnitude, from a few σ to a few thousand."""
    size = errors**2 + _WILD_FROM**2 * clean_variance
    side = np.where(errors > 0, _WILD_AND_LONG, 1 - _WILD_AND_LONG)
    return side * errors**2 / (6 * size * np.sqrt(size))
