"""The size of the range noise, from a few targets, however many of their links are wrong.

One wrong link in six looks like large noise to a least-squares fit, and reweighting from there
stays put. So each noise level on a grid is weighed by how well it explains the readings, at
whichever position suits it.
"""

import numpy as np

from rangefix.arrays import Floats
from rangefix.estimate.links import Links
from rangefix.estimate.mixture import log_density
from rangefix.estimate.refine import refine
from rangefix.estimate.starts import intersections

_LEVELS_A_DECADE = 7
USUAL_NOISE = 0.03
"""As a share of the layout's size. Any less is equally likely; more is ever less so."""
_MOST_TRIMS = 5


def trimmed_fits(links: Links, plain: Floats) -> Floats:
    """Return (n, c, r) fits: the `plain` ones, and to ever fewer of the links that agree best."""
    n, r = len(links), links.dimensions
    most_dropped = np.maximum(np.minimum(links.counts - r, links.counts // 2), 1)
    trims = min(int(most_dropped.max()), _MOST_TRIMS)
    dropped = np.ceil(most_dropped[:, None] * np.arange(1, trims + 1) / trims).astype(int)
    last_kept = (links.counts[:, None] - dropped - 1)[:, None]

    candidates = np.concatenate([plain, intersections(links)], axis=1)
    squares = links[:, None].misfit(candidates).residuals ** 2
    squares = np.where(links.heard[:, None], squares, np.inf)
    sums = np.take_along_axis(np.sort(squares, axis=-1).cumsum(axis=-1), last_kept, axis=-1)
    best = np.arange(n)[:, None], sums.argmin(axis=1)
    kept = squares[best].argsort(axis=-1).argsort(axis=-1) <= last_kept.swapaxes(1, 2)
    trimmed = refine(
        links[np.repeat(np.arange(n), trims)],
        candidates[best].reshape(-1, r),
        weights=kept.reshape(n * trims, -1),
        most_steps=4,
    )
    return np.concatenate([plain, trimmed.reshape(n, trims, r)], axis=1)


def level_posterior(links: Links, fits: Floats, least: float) -> tuple[Floats, Floats]:
    """Return factors on the links' sigmas, from `least` to 1, and the probability of each.

    The sigmas should be about as large as the layout.
    """
    levels = np.geomspace(least, 1.0, int(-_LEVELS_A_DECADE * np.log10(least)) + 2)
    misfit = links[:, None].misfit(fits)
    residuals = misfit.residuals / levels[:, None, None, None]
    heights = ((log_density(residuals) - np.log(misfit.sigmas)) * links.heard[:, None]).sum(axis=-1)
    freedom = (links.counts - links.dimensions).sum()
    evidence = heights.max(axis=-1).sum(axis=-1) - freedom * np.log(levels)
    evidence -= 0.5 * (np.maximum(np.log(levels / USUAL_NOISE), 0.0) / 0.6) ** 2
    shares = np.exp(evidence - evidence.max())
    return levels, shares / shares.sum()


def cautious_level(levels: Floats, shares: Floats) -> float:
    """Return the level whose 95% ellipse holds the truth 95% of the time, over the posterior."""
    missed = 0.05 ** np.minimum((levels[:, None] / levels) ** 2, 100.0) @ shares
    return float(np.exp(np.interp(-np.log(0.05), -np.log(missed), np.log(levels))))
