"""What a reading's error looks like: mostly Gaussian, sometimes long, now and then wild.

A link is either sound or in a bad spell, and each state has its own shares of the kinds of error.
The shares are learned. Updating on the whole mixture, rather than on its likeliest kind, keeps the
covariance honest about readings that might be either.
"""

from dataclasses import dataclass

import numpy as np

from rangefix.arrays import Floats

# Clean, rough and obstructed, in units of the clean noise. Wild errors come last, and are not
# Gaussian: they say nothing about the position.
_MEANS = np.array([0.0, 1.0, 6.0])
_VARIANCES = np.array([1.0, 2.5, 3.0]) ** 2
_WILD_FROM = 5.0
_WILD_AND_LONG = 0.85

_SHARES_WHEN_BAD = np.array([0.02, 0.03, 0.25, 0.70])
_FIRST_SHARES = np.array([0.87, 0.09, 0.02, 0.02])
_FIRST_SHARES_WEIGHT = 30.0
_SHARES_MEMORY = 2000.0
_TURNS_BAD, _RECOVERS = 0.003, 0.05  # from one reading to the next


@dataclass(frozen=True, slots=True)
class Weighed:
    """What n readings mean under each of J motion modes."""

    likelihood: Floats
    """(n, J)"""
    pull: Floats
    """(n, J) the innovation over its variance, averaged over the kinds of error."""
    precision: Floats
    """(n, J) one over that variance, averaged likewise."""
    shrink: Floats
    """(n, J) `precision`, less the doubt about which kind of error it was."""
    clean: Floats
    """(n,) probability that the reading is neither obstructed nor wild."""
    bad: Floats
    """(n,) probability that the link is in a bad spell."""
    noise_score: Floats
    """(n,) derivative of the log-likelihood by the log of the noise variance."""
    noise_information: Floats
    """(n,) the Fisher information that goes with it."""


class ErrorMixture:
    """Weighs innovations, and learns from them how common each kind of error is."""

    def __init__(self) -> None:
        self._counts = np.zeros(len(_FIRST_SHARES))

    def weigh(
        self,
        errors: Floats,
        doubt: Floats,
        slack: Floats,
        sigma: Floats,
        bad: Floats,
        modes: Floats,
    ) -> Weighed:
        """Weigh (n, J) innovations, signed so that an obstruction makes them positive.

        `doubt` (n, J) is the variance of the prediction. `slack` (n,) is what the calibration's
        own uncertainty adds: it excuses an error, but does not lessen its pull. `bad` (n,) and
        `modes` (n, J) are the probabilities of a bad spell and of each mode beforehand.
        """
        noise = _VARIANCES[:, None, None] * sigma[:, None] ** 2
        variance = doubt + noise
        excused = variance + slack[:, None]
        miss = errors - _MEANS[:, None, None] * sigma[:, None]
        surprise = miss**2 / excused
        density = np.empty((len(_FIRST_SHARES), *errors.shape))
        density[:-1] = np.exp(-surprise / 2) / np.sqrt(2 * np.pi * excused)
        # One width for all modes, or wild errors would count as evidence for the agitated ones.
        density[-1] = _wild_density((modes * errors).sum(axis=1), excused[0].min(axis=1))[:, None]

        bad = bad * (1 - _RECOVERS) + (1 - bad) * _TURNS_BAD
        when_sound = self._shares()[:, None] * (1 - bad)
        when_bad = _SHARES_WHEN_BAD[:, None] * bad
        joint = (when_sound + when_bad)[..., None] * density
        likelihood = joint.sum(axis=0) + 1e-300
        kinds = joint / likelihood
        modes = modes * likelihood + 1e-300
        modes /= modes.sum(axis=1, keepdims=True)
        overall = kinds * modes
        by_kind = overall.sum(axis=2)
        in_bad_spell = by_kind * when_bad / (when_sound + when_bad)
        self._learn_shares((by_kind - in_bad_spell).sum(axis=1))

        trust = kinds[:-1] / variance
        precision, pull = trust.sum(axis=0), (trust * miss).sum(axis=0)
        disagreement = (trust * miss**2 / variance).sum(axis=0) - pull**2
        share = noise[:2] / excused[:2]
        return Weighed(
            likelihood=likelihood,
            pull=pull,
            precision=precision,
            shrink=precision - disagreement,
            clean=by_kind[0] + by_kind[1],
            bad=in_bad_spell.sum(axis=0),
            noise_score=np.einsum('cnj,cnj->n', overall[:2] * share, surprise[:2] - 1) / 2,
            noise_information=np.einsum('cnj,cnj->n', overall[:2] * share, share) / 2,
        )

    def _shares(self) -> Floats:
        counts = self._counts + _FIRST_SHARES_WEIGHT * _FIRST_SHARES
        return counts / counts.sum()

    def _learn_shares(self, counts: Floats) -> None:
        self._counts = self._counts * np.exp(-counts.sum() / _SHARES_MEMORY) + counts


def _wild_density(errors: Floats, clean_variance: Floats) -> Floats:
    """About equally likely at each order of magnitude, from a few σ to a few thousand."""
    reach = _WILD_FROM**2 * clean_variance
    side = np.where(errors > 0, _WILD_AND_LONG, 1 - _WILD_AND_LONG)
    return side * errors**2 / (errors**2 + reach) ** 1.5 / 6
