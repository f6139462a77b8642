"""Finds the layouts that explain the links: the best, and its rivals."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np
from scipy.spatial.distance import pdist

from rangefix.arrays import Floats
from rangefix.surveying.network import Network
from rangefix.surveying.solve import starts
from rangefix.surveying.solve.account import Account, calibration_priors, weigh
from rangefix.surveying.solve.fit import Guess, cost, fit, link_roots

_ROUNDS = 5
_RUNG = 2.5
_HOPELESS = 20.0
"""A log of odds at which a layout is not worth weighing."""
_LINKS_FITTED = 20_000
"""In each round, so that large networks, which have fewer rivals, get fewer starts."""
_FEWEST_FITS, _MOST_GROWN = 4, 16


def search(network: Network) -> list[Account]:
    """Return the accounts that were found: first those that the user's statements allow, by rank."""
    rng = np.random.default_rng(0)
    fits = max(_LINKS_FITTED // len(network.links), _FEWEST_FITS)
    rank = partial(_rank, network)
    accounts, leader = first_accounts(network), None
    for _ in range(_ROUNDS):
        best = max(accounts, key=rank)
        if leader and rank(best) < rank(leader) + 1:
            break
        if leader:
            accounts += descend(network, replace(best.guess, noise=best.guess.noise * _RUNG))
        leader = settle(network, max(accounts, key=rank))
        accounts += [leader, *_rivals(network, leader, fits, rng)]
    accounts.append(settle(network, max(accounts, key=rank)))
    return sorted(accounts, key=rank, reverse=True)


def first_accounts(network: Network, *more_starts: Floats) -> list[Account]:
    """Descend from a few layouts that need no knowledge of the noise."""
    coarse = _first_guess(network)
    layouts = [*more_starts, *starts.grown(network, coarse, np.random.default_rng(0))]
    if not network.links.to_track.any():
        layouts += starts.unfolded(network)
    return [account for layout in layouts for account in descend(network, coarse.at(layout))]


def descend(network: Network, guess: Guess) -> list[Account]:
    """Fit with less and less noise, so that obstructed links drop out one by one."""
    accounts: list[Account] = []
    while len(accounts) < 12:
        accounts.append(account := weigh(network, fit(network, guess)))
        best = max(tried.evidence for tried in accounts)
        if account.evidence < best - _HOPELESS or guess.noise < 0.3:
            break
        noise = min(guess.noise / _RUNG, account.lesson.noise)
        guess = replace(account.guess, noise=noise, priors=account.lesson.priors)
    return accounts


def settle(network: Network, account: Account) -> Account:
    """Fit again until the noise is the one that the links call for."""
    for _ in range(6):
        lesson, before = account.lesson, account.guess
        guess = replace(before, noise=lesson.noise, priors=lesson.priors)
        account = weigh(network, fit(network, guess))
        if abs(np.log(account.lesson.noise / guess.noise)) < 0.05:
            break
    return account


def _first_guess(network: Network) -> Guess:
    noise = max(0.03 * network.typical / float(np.median(network.links.spread)), 1.0)
    priors, chances = calibration_priors(network, noise)
    return Guess(network.given, np.zeros(priors.shape[1]), noise, np.sqrt(chances @ priors**2))


def _rivals(network: Network, leader: Account, fits: int, rng: np.random.Generator) -> list[Account]:
    guess = leader.guess

    def likeliest(layouts: Iterable[Floats]) -> list[Floats]:
        return sorted(layouts, key=lambda layout: cost(network, guess.at(layout)))[:fits]

    growths = 0 if network.links.to_track.all() else min(fits // 4, _MOST_GROWN)
    layouts = [
        *starts.mirror_images(network, guess.positions),
        *likeliest(starts.moved(network, guess, rng)),
        *likeliest(starts.folded(network, guess.positions, rng)),
        *chain.from_iterable(starts.grown(network, guess, rng) for _ in range(growths)),
    ]
    bar = cost(network, guess) + _HOPELESS if network.allows(guess.positions) else np.inf
    found, rivals = [guess], []
    for layout in layouts:
        rival = fit(network, guess.at(layout))
        if _doubtful_cost(network, rival, guess) < bar and not any(
            _are_alike(network, rival, other) for other in found
        ):
            found.append(rival)
            rivals.append(weigh(network, rival))
    return rivals


def _doubtful_cost(network: Network, rival: Guess, leader: Guess) -> float:
    base = cost(network, leader)
    return base + discounted(network, cost(network, rival) - base, rival, leader)


def discounted(network: Network, lead: float, rival: Guess, leader: Guess) -> float:
    """Return the log of the odds on the leader, allowing for the track's own errors.

    Those make a straight track seem to wiggle, and the wiggles favour one side by chance. A real
    difference between two layouts shows as a lead of half its square, and chance as far less.
    """
    apart = (link_roots(network, rival) - link_roots(network, leader))[network.links.to_track]
    return lead * min(1.0, abs(lead) / max(2 * float(apart @ apart), 1e-9))


def _are_alike(network: Network, one: Guess, other: Guess) -> bool:
    shapes = [pdist(g.positions) if network.is_free else g.positions for g in (one, other)]
    return bool(np.abs(shapes[0] - shapes[1]).max() < one.noise * np.median(network.links.spread))


def _rank(network: Network, account: Account) -> float:
    return account.evidence - 1e9 * (not network.allows(account.guess.positions))
