"""How far each node may be from where the best account puts it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import cdist

from rangefix.arrays import Bools, Floats
from rangefix.surveying.network import Network
from rangefix.surveying.solve.account import Account, diagonal_blocks, posterior, weigh
from rangefix.surveying.solve.fit import MIXTURE, fit, link_roots
from rangefix.surveying.solve.shapes import firm_part, laid_on, laid_on_most, rigid_motions

LEAST_ODDS = 1e-3
"""A rival this probable is named."""
_SAME, _DISTINCT = 2.0, 5.0  # standard deviations
_DETOURS = np.linspace(-16, 16, 129)  # longer ones show, and make rivals
_REFITS = 24
_SAME_NOISE = 0.5  # a log of their ratio


@dataclass(frozen=True)
class Doubt:
    positions: Floats
    covariance: Floats
    """Of all coordinates, in the linear model. Without a frame, of the shape alone."""
    near: Floats
    """Each node's covariance about its position, were there no distinct rival."""
    total: Floats
    rivals: dict[int, Floats]
    """For each node that may be somewhere else, the likeliest layout in which it is."""


def doubt(network: Network, accounts: Sequence[Account]) -> Doubt:
    """The accounts come in order of evidence."""
    best, sigma = (
        weigh(network, accounts[0].guess, errors_last=True),
        accounts[0].link_noise(network),
    )
    positions = best.guess.positions
    whole = best.covariance + _unseen_detours(network, best)
    covariance: Floats = whole[: positions.size, : positions.size]
    firm = None
    if network.is_free:
        strain = np.sqrt(distance_variances(positions, covariance))
        firm = firm_part(strain / max(0.1 * network.typical, 5 * sigma), network.dimensions)
        covariance = _of_shape(covariance, positions, firm)
    near = diagonal_blocks(covariance, *positions.shape)

    # Where a range's circle bends within the doubt, the linear model does not hold.
    bent = np.linalg.eigvalsh(near)[:, -1] > sigma * own_ranges(network)
    if bent.any():
        near[bent] = _refitted(network, best, whole, firm)[bent]
    else:
        positions = best.lesson.positions
    rivals = [(rival, _odds(network, rival, accounts[0], best)) for rival in accounts[1:]]
    shift, total, layouts = _with_rivals(network, accounts[0], rivals, near)
    return Doubt(positions + shift, covariance, near, total, layouts)


def own_ranges(network: Network) -> Floats:
    """Return the usual length of each node's links."""
    return np.array([np.median(np.abs(network.links.range[rows])) for rows, _ in network.incident])


def distance_variances(positions: Floats, covariance: Floats) -> Floats:
    """Return the variance of the distance between every two nodes."""
    blocks = covariance.reshape(positions.shape * 2)
    towards = (positions[:, None] - positions) / (cdist(positions, positions)[..., None] + 1e-12)
    own = np.einsum('ija,iaib,ijb->ij', towards, blocks, towards)
    return np.maximum(own + own.T - 2 * np.einsum('ija,iajb,ijb->ij', towards, blocks, towards), 0)


def _unseen_detours(network: Network, account: Account) -> Floats:
    """Return the covariance from obstructions that the other links are too weak to show."""
    guess, between = account.guess, ~network.links.to_track
    sigmas, good = guess.noise * network.links.spread, account.good
    slopes = network.jacobian(guess.positions, guess.calibration)
    slopes = slopes.multiply((np.sqrt(good) / sigmas)[:, None]).tocsr()
    widths = np.append(network.leeway, guess.priors)
    gains = slopes[between] @ posterior((slopes.T @ slopes).toarray(), widths)[0]
    leverage = np.asarray(slopes[between].multiply(gains).sum(axis=1)).ravel()
    gains *= np.sqrt(good[between])[:, None]
    shown = np.clip(1 - leverage, 1e-6, 1.0)[:, None]
    misfits = (network.misfits(guess.positions, guess.calibration) / sigmas)[between, None]
    # Of a detour, only the share `shown` is left in the link's misfit.
    likelihoods = np.exp(np.minimum(misfits * _DETOURS - shown * _DETOURS**2 / 2, 300))
    bad = np.exp(MIXTURE.log_density(_DETOURS)) * (1 - MIXTURE.inlier_probability(_DETOURS))
    chances = likelihoods * bad * (_DETOURS[1] - _DETOURS[0])
    squares = chances @ _DETOURS**2 / (chances.sum(axis=1) + 1 - MIXTURE.outlier_share)
    return (gains.T * squares) @ gains


def _of_shape(covariance: Floats, positions: Floats, firm: Bools) -> Floats:
    """Take out the rigid motion of the firm nodes."""
    motions = rigid_motions(positions - positions[firm].mean(axis=0))
    counted = np.repeat(firm, positions.shape[1])[:, None]
    rest = np.eye(len(motions)) - motions @ np.linalg.pinv(motions * counted)
    return rest @ covariance @ rest.T


def _refitted(network: Network, account: Account, covariance: Floats, firm: Bools | None) -> Floats:
    """Return each node's scatter over fits to readings and priors that are disturbed by the doubt.

    If the model were linear, that would be the covariance again.
    """
    rng, guess, links = np.random.default_rng(0), account.guess, network.links
    widths = np.append(network.leeway, guess.priors)
    variances, axes = np.linalg.eigh(covariance / np.outer(widths, widths))
    slopes, moves = network.jacobian(guess.positions, guess.calibration), []
    for _ in range(_REFITS):
        jolts = axes @ (np.sqrt(np.maximum(variances, 0)) * rng.normal(size=len(widths)))
        ranges = links.range + slopes @ (jolts * widths)
        # Starting a little way along, since on a line of symmetry there is no slope to follow.
        step = (jolts * widths)[: guess.positions.size].reshape(guess.positions.shape)
        step *= min(1.0, 0.02 * network.typical / np.abs(step).max())
        disturbed = replace(network, links=replace(links, range=ranges))
        found = fit(disturbed, guess.at(guess.positions + step), jolts).positions
        moves.append(found if firm is None else laid_on(found, guess.positions, firm))
    apart = np.array(moves) - guess.positions
    return np.einsum('kia,kib->iab', apart, apart) / _REFITS


def _odds(network: Network, rival: Account, best: Account, best_if_lasting: Account) -> float:
    """Return the odds on a rival, allowing for errors that last, and for the track's own.

    Those make a straight track seem to wiggle, and the wiggles favour one side by chance. A real
    difference between two layouts gives a lead of half its square, and chance far less.
    """
    lead, on_track = best.evidence - rival.evidence, network.links.to_track
    if on_track.any() and abs(np.log(rival.guess.noise / best.guess.noise)) < _SAME_NOISE:
        apart = (link_roots(network, rival.guess) - link_roots(network, best.guess))[on_track]
        lasting = weigh(network, rival.guess, errors_last=True)
        lead = min(lead, best_if_lasting.evidence - lasting.evidence)
        lead *= np.clip(lead / max(2 * float(apart @ apart), 1e-9), 0.0, 1.0)
    return float(np.exp(-max(lead, -5.0)))


def _with_rivals(
    network: Network, best: Account, others: Sequence[tuple[Account, float]], near: Floats
) -> tuple[Floats, Floats, dict[int, Floats]]:
    """Set the best account against each other in turn, and keep each node's worst case.

    Those that differ little but in which pairs they reject also shift the mean.
    """
    between = ~network.links.to_track
    own = (best.good[between] < 0.5).tobytes()
    alike = {own: (np.zeros(best.guess.positions.shape), 1.0)}
    total, sigma = near.copy(), best.link_noise(network)
    rivals: dict[int, Floats] = {}
    precisions = np.linalg.inv(near + np.eye(network.dimensions) * sigma**2 / 4)
    for account, odds in others:
        if odds < LEAST_ODDS:
            continue
        layout = account.guess.positions
        if network.is_free:
            layout = laid_on_most(layout, best.guess.positions, _DISTINCT * sigma)
        apart = layout - best.guess.positions
        sizes = np.sqrt(np.einsum('ia,iab,ib->i', apart, precisions, apart))
        distinct, rejected = sizes > _DISTINCT, (account.good[between] < 0.5).tobytes()
        if rejected == own and sizes.max() < _SAME:
            continue
        if not distinct.any():
            alike.setdefault(rejected, (apart, odds))
        share, swelling = odds / (1 + odds), (account.lesson.noise / best.lesson.noise) ** 2
        # A rival that is named lies within three sigmas, however unlikely it is.
        reach = np.where(distinct, max(share, 1 / 9), share)[:, None, None]
        mixed = near * (1 + share * (swelling - 1)) + reach * apart[:, :, None] * apart[:, None]
        wider = np.trace(mixed - total, axis1=1, axis2=2) > 0
        total[wider] = mixed[wider]
        for node in np.flatnonzero(distinct & wider):
            rivals[int(node)] = layout
    shifts, weights = zip(*alike.values(), strict=True)
    return np.average(shifts, axis=0, weights=weights), total, rivals
