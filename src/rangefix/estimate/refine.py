"""Gauss-Newton on many positions at once."""

import numpy as np

from rangefix.arrays import Floats
from rangefix.estimate.links import Links
from rangefix.estimate.mixture import inlier_probability

_SETTLED = 0.02
"""A step shorter than this many standard deviations is the last."""


def refine(
    links: Links,
    starts: Floats,
    *,
    robust: bool = False,
    weights: Floats | None = None,
    most_steps: int = 25,
) -> Floats:
    """Return the (n, r) local best fits reached from `starts`.

    Links count by `weights`, equally by default. With `robust`, each step also weighs them by
    their chance of being good.
    """
    positions = starts.copy()
    moving = np.arange(len(links))
    link_weights = links.heard * (1.0 if weights is None else weights)
    previous, stride = np.zeros_like(starts), np.ones(len(links))
    for _ in range(most_steps):
        steps, descent = _steps(links, positions[moving], link_weights, robust)
        # Large residuals make the steps swing back and forth; shorter ones settle.
        stride = np.where(np.einsum('ni,ni->n', descent, previous) < 0, 0.6 * stride, stride)
        previous = steps * stride[:, None]
        positions[moving] += previous
        stride = np.minimum(1.2 * stride, 1.0)
        going = np.einsum('ni,ni->n', descent, steps) > _SETTLED**2
        if not going.any():
            break
        if not going.all():
            moving, links, link_weights = moving[going], links[going], link_weights[going]
            previous, stride = previous[going], stride[going]
    return positions


def _steps(links: Links, positions: Floats, weights: Floats, robust: bool) -> tuple[Floats, Floats]:
    """Return the Gauss-Newton steps, and the direction of steepest descent."""
    misfit = links.misfit(positions)
    if robust:
        weights = weights * inlier_probability(misfit.residuals)
    gains = links.gains(misfit)
    directions = links.directions(positions, misfit)
    pulls = weights * gains * misfit.residuals
    descent = np.einsum('nik,nk->ni', directions, pulls)
    information = (directions * (weights * gains**2)[:, None]) @ directions.swapaxes(1, 2)
    # Circles that fall short of each other curve the cost where the gradients say nothing.
    bending = np.maximum(-(pulls / misfit.distances).sum(axis=1), 0.0)
    damping = bending + 1e-12 * np.einsum('nii->n', information) + 1e-30
    information += damping[:, None, None] * np.eye(links.dimensions)
    steps = np.linalg.solve(information, descent[..., None])[..., 0]
    longest = 0.5 * (misfit.distances * links.heard).max(axis=1)
    lengths = np.sqrt(np.einsum('ni,ni->n', steps, steps))
    return steps * (longest / np.maximum(lengths, longest))[:, None], descent
