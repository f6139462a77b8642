"""How well one layout explains the links, and how sure it is.

About the fitted layout the model is taken as linear, and averaged over what is not known: the
noise, whether each calibration error is slight or large, and how far along the track an error
lasts. An error that the links cannot show thus keeps the doubt of its prior.
"""

from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular
from scipy.spatial.distance import cdist
from scipy.special import logsumexp, softmax

from rangefix.arrays import Floats
from rangefix.surveying.network import FIRST_BIAS, Network
from rangefix.surveying.solve.fit import MIXTURE, Guess

_USUAL_NOISE, _NOISE_DOUBT = 2.0, 1.2  # the median of a log-normal prior, and the σ of its log
_NOISE_STEPS = np.linspace(-2.0, 4.0, 121)
_LASTING = ((0.0, 1.0), (0.5, 0.1), (0.5, 0.5), (0.9, 0.1), (0.9, 0.5), (0.98, 0.5))
"""The share of a track link's variance that nearby spots have too, and its reach in ranges."""
_NEGLIGIBLE = 2e-3


@dataclass(frozen=True)
class Account:
    guess: Guess
    """Where the model was linearised."""
    lesson: Guess
    """The mean of the unknowns, with the noise and the priors that the links call for."""
    covariance: Floats
    """Of all unknowns."""
    good: Floats
    """The probability that each link is neither obstructed nor wild."""
    spare: float
    """How many more good links there are than it takes to settle the positions."""
    evidence: float

    def link_noise(self, network: Network) -> float:
        """Return the standard deviation of a usual good link."""
        return self.lesson.noise * float(np.median(network.links.spread))

    def reading_noise(self, network: Network) -> float:
        return max(self.link_noise(network), network.scatter)


def diagonal_blocks(covariance: Floats, nodes: int, dimensions: int) -> Floats:
    blocks = covariance[: nodes * dimensions, : nodes * dimensions]
    return np.einsum('iaib->iab', blocks.reshape(nodes, dimensions, nodes, dimensions)).copy()


def calibration_priors(network: Network, noise: float) -> tuple[Floats, Floats]:
    """Return sets of standard deviations for the calibration, and the chance of each set.

    Most radios are about right, and some are far off.
    """
    links, distance = network.links, network.typical
    sigma = max(noise * float(np.median(links.spread)), network.scatter)
    # Biases that are large beside the ranges are obstructions instead.
    bias = min(sigma, 0.02 * distance)
    speed = float(np.linalg.norm(links.velocity, axis=1).max())
    # With nothing known, the radios' metre is the only one.
    scales = [(1e-9, 1.0)] if network.is_free else [(0.1 * bias / distance, 0.7), (0.04, 0.3)]
    offsets = [(0.1 * bias, 0.55), (2 * bias, 0.35), (8 * bias, 0.1), (0.5 * distance, 1e-3)]
    lags = [(0.05 * sigma / speed, 0.7), (2 * sigma / speed, 0.3)] if speed else [(1e-9, 1.0)]
    biases = [(0.05 * bias, 0.5), (0.5 * bias, 0.35), (2 * bias, 0.15)]
    sets = np.array(list(product(scales, offsets, lags, biases)))
    entries = np.minimum(np.arange(FIRST_BIAS + len(network.ids)), FIRST_BIAS)
    return sets[:, entries, 0], sets[..., 1].prod(axis=1)


def weigh(network: Network, guess: Guess, errors_last: bool = False) -> Account:
    """Give the account of a fitted layout. The fit itself takes all links as independent."""
    sigmas = guess.noise * network.links.spread
    misfits = network.misfits(guess.positions, guess.calibration) / sigmas
    good = MIXTURE.inlier_probability(misfits)
    priors, chances = calibration_priors(network, guess.noise)
    slopes = network.jacobian(guess.positions, guess.calibration).multiply(1 / sigmas[:, None])
    slopes = slopes.tocsr()
    # The calibration is solved for afresh, and the positions as steps from the guess.
    raw = misfits + slopes @ np.append(np.zeros(guess.positions.size), guess.calibration)
    lasting = _LASTING if errors_last and network.links.to_track.any() else _LASTING[:1]
    fits = [
        _Linear.of(network, guess, priors, *_normal_equations(network, slopes, raw, good, *kind))
        for kind in lasting
    ]

    # Axes: how errors last, the calibration's priors, and the log of the noise over the guess's.
    squares = np.array([linear.squares for linear in fits])[..., None]
    spare = np.array([good.sum() - linear.used for linear in fits])[:, None, None]
    support = -np.array([linear.volumes for linear in fits])[..., None] / 2
    support = support + np.log(chances / len(lasting))[:, None]
    support = support - squares * np.exp(-2 * _NOISE_STEPS) / 2 - spare * _NOISE_STEPS
    support -= ((_NOISE_STEPS + np.log(guess.noise / _USUAL_NOISE)) / _NOISE_DOUBT) ** 2 / 2
    support += _outliers_support(misfits, good)
    rest = MIXTURE.log_density(misfits, sigmas).sum() + good @ misfits**2 / 2
    joint = softmax(support)
    shares = joint.sum(axis=2)
    swellings = joint @ np.exp(2 * _NOISE_STEPS) / np.maximum(shares, 1e-300)
    shares *= shares > _NEGLIGIBLE * shares.max()  # or a whiff of a vast error swells the doubt
    shares /= shares.sum()

    means = np.array([linear.means for linear in fits])
    mean = np.tensordot(shares, means, 2)
    apart = (means - mean).reshape(shares.size, -1)
    covariance = (apart.T * shares.ravel()) @ apart
    for linear, weights in zip(fits, shares * swellings, strict=True):
        covariance += linear.covariance(weights)
    split = guess.positions.size
    lesson = replace(
        guess,
        positions=guess.positions + mean[:split].reshape(guess.positions.shape),
        calibration=mean[split:],
        noise=guess.noise * float(np.exp(joint.sum(axis=(0, 1)) @ _NOISE_STEPS)),
        priors=np.sqrt(shares.sum(axis=0) @ priors**2),
    )
    evidence = float(logsumexp(support) + rest)
    return Account(guess, lesson, covariance, good, float(spare.min()), evidence)


def _outliers_support(misfits: Floats, good: Floats) -> Floats:
    """Return how much likelier the bad links are at each noise than at the guess's."""
    doubtful = good < 0.99
    steps = np.append(_NOISE_STEPS, 0.0)[:, None]
    sizes = misfits[doubtful] * np.exp(-steps)
    logs = MIXTURE.log_density(sizes) + np.log1p(-MIXTURE.inlier_probability(sizes)) - steps
    return (logs[:-1] - logs[-1]) @ (1 - good[doubtful])


def _normal_equations(
    network: Network, slopes: Any, misfits: Floats, good: Floats, share: float, reach: float
) -> tuple[Floats, Floats, float, float]:
    """Return the information, the pull, the sum of squares and the errors' log-determinant."""
    links, weights = network.links, np.sqrt(good)
    alone = ~links.to_track if share else np.ones(len(links), dtype=bool)
    rows, errors = slopes[alone].multiply(weights[alone, None]), (weights * misfits)[alone]
    information, pull = (rows.T @ rows).toarray(), rows.T @ errors
    squares, volume = float(errors @ errors), 0.0
    for node in np.unique(links.near[~alone]):
        own = np.flatnonzero(~alone & (links.near == node))
        block = slopes[own]
        columns = np.unique(block.indices)
        alike = np.exp(-cdist(links.spot[own], links.spot[own]) / (reach * network.typical))
        shared = np.outer(weights[own], weights[own]) * (alike - np.eye(len(own)))
        root = np.linalg.cholesky(np.eye(len(own)) + share * shared)
        both = np.column_stack([block.toarray()[:, columns], misfits[own]]) * weights[own, None]
        white = solve_triangular(root, both, lower=True, check_finite=False)
        products = white.T @ white
        information[np.ix_(columns, columns)] += products[:-1, :-1]
        pull[columns] += products[:-1, -1]
        squares, volume = squares + products[-1, -1], volume + 2 * np.log(root.diagonal()).sum()
    return information, pull, squares, volume


@dataclass(frozen=True)
class _Linear:
    """The linear model's solutions, one for each set of priors on the calibration."""

    means: Floats
    squares: Floats
    volumes: Floats
    used: float
    """How many links it takes to settle the positions."""
    held: Floats
    """The covariance of the positions, were the calibration known."""
    following: Floats
    """How all unknowns move with the calibration."""
    calibration_covariances: Floats

    @classmethod
    def of(
        cls,
        network: Network,
        guess: Guess,
        priors: Floats,
        information: Floats,
        pull: Floats,
        squares: float,
        volume: float,
    ) -> '_Linear':
        split, leeway = guess.positions.size, network.leeway
        moved = np.nan_to_num(guess.positions - network.given).ravel() / leeway
        held, own_volume = posterior(information[:split, :split], leeway)
        drawn = pull[:split] - moved / leeway
        coupling, step = -held @ information[:split, split:], held @ drawn
        reduced = information[split:, split:] + information[split:, :split] @ coupling
        left = pull[split:] + coupling.T @ drawn
        covariances, volumes = posterior(reduced, priors)
        errors = covariances @ left
        return cls(
            means=np.hstack([step + errors @ coupling.T, errors]),
            squares=np.maximum(squares + moved @ moved - step @ drawn - errors @ left, 0.0),
            volumes=volume + own_volume + volumes,
            used=float(np.sum(1 - held.diagonal() / leeway**2)),
            held=held,
            following=np.vstack([coupling, np.eye(len(left))]),
            calibration_covariances=covariances,
        )

    def covariance(self, weights: Floats) -> Floats:
        """Return the weighted sum of the solutions' covariances."""
        shared = np.tensordot(weights, self.calibration_covariances, 1)
        total = self.following @ shared @ self.following.T
        total[: len(self.held), : len(self.held)] += weights.sum() * self.held
        return total


def posterior(information: Floats, priors: Floats) -> tuple[Floats, Floats]:
    """Return the covariance under priors this wide, and the log of how far it has shrunk."""
    products = priors[..., :, None] * priors[..., None, :]
    whitened = information * products
    diagonal = np.arange(len(information))
    whitened[..., diagonal, diagonal] *= 1 + 1e-13  # outweighs the rounding of the rest
    whitened[..., diagonal, diagonal] += 1
    return np.linalg.inv(whitened) * products, np.linalg.slogdet(whitened)[1]
