"""The places where a target may be, and how likely each is."""

from dataclasses import dataclass

import numpy as np

from rangefix.arrays import Floats
from rangefix.estimate.links import Links
from rangefix.estimate.mixture import inlier_probability, log_density
from rangefix.estimate.refine import refine
from rangefix.estimate.starts import Frame, intersections
from rangefix.estimate.uncertainty import local_covariances, whitened_jacobians

_CANDIDATES_REFINED = 10
_SAME_MODE_SIGMAS = 1.0
_WRONG_SIDE_PENALTY = 20.0
_FLAT_RATIO = 0.3


@dataclass(frozen=True)
class Modes:
    """Local best fits, c for each target, likeliest first."""

    positions: Floats
    """(n, c, r)"""
    covariances: Floats
    """(n, c, r, r)"""
    inliers: Floats
    """(n, c, k) chance that each link is good, were the target there."""
    shares: Floats
    """(n, c) probabilities, which sum to 1. A repeat of a likelier mode has 0."""
    separations: Floats
    """(n, c) distance from the first mode, in its standard deviations."""


def refine_each(links: Links, starts: Floats, *, robust: bool, most_steps: int = 25) -> Floats:
    """Refine (n, c, r) starts."""
    each = links[np.repeat(np.arange(len(links)), starts.shape[1])]
    fits = refine(each, starts.reshape(-1, links.dimensions), robust=robust, most_steps=most_steps)
    return fits.reshape(starts.shape)


def consensus(links: Links, plain_fits: Floats) -> Floats:
    """Return (n, c, r) robust fits, from the plain ones and the points that most links agree on."""
    candidates = intersections(links)
    if candidates.shape[1] > _CANDIDATES_REFINED:
        costs = -log_likelihoods(links[:, None], candidates)
        # A target with few links has its subsets repeated, and the repeats would crowd out rivals.
        order = np.argsort(costs, axis=1, kind='stable')
        rows = np.arange(len(links))[:, None]
        ranked = candidates[rows, order]
        repeats = np.zeros(order.shape, dtype=bool)
        repeats[:, 1:] = (ranked[:, 1:] == ranked[:, :-1]).all(axis=-1)
        candidates = ranked[
            rows, np.argsort(repeats, axis=1, kind='stable')[:, :_CANDIDATES_REFINED]
        ]
    return refine_each(links, np.concatenate([plain_fits, candidates], axis=1), robust=True)


def log_likelihoods(links: Links, positions: Floats) -> Floats:
    """Return the log density of all a target's readings, good or not, at each position."""
    misfit = links.misfit(positions)
    return ((log_density(misfit.residuals) - np.log(misfit.sigmas)) * links.heard).sum(axis=-1)


def weigh_modes(links: Links, fits: Floats, log_priors: Floats, *, robust: bool) -> Modes:
    """Rank (n, c, r) fits by their evidence: the likelihood times the volume that it holds for."""
    n, c, r = fits.shape
    each, flat = links[np.repeat(np.arange(n), c)], fits.reshape(-1, r)
    misfit = each.misfit(flat)
    inliers = each.heard * (inlier_probability(misfit.residuals) if robust else 1.0)
    jacobians = whitened_jacobians(each, flat, misfit, inliers)
    covariances = local_covariances(each, misfit, jacobians, inliers)
    densities = log_density(misfit.residuals) if robust else -0.5 * misfit.residuals**2
    heights = ((densities - np.log(misfit.sigmas)) * each.heard).sum(axis=1)
    volumes = 0.5 * np.linalg.slogdet(covariances)[1]
    evidence = (heights + volumes).reshape(n, c) + log_priors

    order = np.arange(n)[:, None], np.argsort(-evidence, axis=1, kind='stable')
    fits, evidence = fits[order], evidence[order]
    covariances = covariances.reshape(n, c, r, r)[order]
    gaps = fits[:, None] - fits[:, :, None]
    apart = np.sqrt(np.abs(((gaps @ np.linalg.inv(covariances)) * gaps).sum(axis=-1)))
    repeats = np.triu(apart < _SAME_MODE_SIGMAS, 1).any(axis=1)
    shares = np.exp(np.maximum(evidence - evidence[:, :1], -200.0)) * ~repeats
    shares /= shares.sum(axis=1, keepdims=True)
    return Modes(fits, covariances, inliers.reshape(n, c, -1)[order], shares, apart[:, 0])


def side_log_priors(frame: Frame, positions: Floats, side: str) -> Floats:
    """Penalise those (n, c, r) positions that are on the wrong side of a flat layout."""
    if side == 'any' or positions.shape[-1] == 2:
        return np.zeros(positions.shape[:-1])
    normals = frame.axes[..., 0]
    has_sides = (frame.spreads[:, 0] < _FLAT_RATIO * frame.spreads[:, 1]) & (
        np.abs(normals[:, 2]) > 0.1
    )
    heights = np.einsum('nci,ni->nc', positions - frame.centres[:, None], normals * normals[:, 2:])
    is_wrong = heights < 0 if side == 'above' else heights > 0
    return -_WRONG_SIDE_PENALTY * (is_wrong & has_sides[:, None])
