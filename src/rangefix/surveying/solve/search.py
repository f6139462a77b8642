"""Finds the layouts that explain the links: the best, and its rivals."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from itertools import chain
from operator import itemgetter

import numpy as np
from scipy.spatial.distance import pdist

from rangefix.arrays import Floats
from rangefix.surveying.network import Network
from rangefix.surveying.solve import starts
from rangefix.surveying.solve.account import Account, calibration_priors, weigh
from rangefix.surveying.solve.fit import Guess, cost, fit

_ROUNDS = 5
_RUNG = 2.5
_HOPELESS = 20.0
"""A log of odds at which a layout is not worth weighing."""
_LINKS_FITTED = 20_000
"""In each round, so that large networks, which have fewer rivals, get fewer starts."""
_FEWEST_FITS, _MOST_GROWN = 4, 16


def search(network: Network) -> list[Account]:
    """Return the accounts that were found, the best first, and those with a wrong turn last."""
    rng = np.random.default_rng(0)
    fits = max(_LINKS_FITTED // len(network.links), _FEWEST_FITS)
    rank = partial(_rank, network)
    accounts = first_accounts(network)
    for _ in range(_ROUNDS):
        # What it was settled from is no rival, even if a hair likelier.
        leader = settle(network, accounts.pop(int(np.argmax([rank(a) for a in accounts]))))
        accounts += [leader, *_rivals(network, leader, fits, rng)]
        best = max(accounts, key=rank)
        if rank(best) < rank(leader) + 1:
            break
        accounts += descend(network, best.guess)
    else:
        leader = settle(network, max(accounts, key=rank))
    return [leader, *sorted((a for a in accounts if a is not leader), key=rank, reverse=True)]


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
    """Fit again until the noise and the priors are those that the links call for."""
    for _ in range(8):
        guess = replace(account.guess, noise=account.lesson.noise, priors=account.lesson.priors)
        account = weigh(network, fit(network, guess))
        if abs(np.log(account.lesson.noise / guess.noise)) < 0.05:
            break
    return account


def _first_guess(network: Network) -> Guess:
    noise = max(0.03 * network.typical / float(np.median(network.links.spread)), 1.0)
    priors, chances = calibration_priors(network, noise)
    return Guess(network.given, np.zeros(priors.shape[1]), noise, np.sqrt(chances @ priors**2))


def _rivals(
    network: Network, leader: Account, fits: int, rng: np.random.Generator
) -> list[Account]:
    guess = leader.guess

    base, on_track = cost(network, guess), network.links.to_track
    # Along a track, errors that last may yet explain a far larger misfit.
    allowance = _HOPELESS + 2 * on_track.sum() / len(network.ids)

    def likeliest(guesses: Iterable[Guess]) -> list[Guess]:
        costed = sorted(((cost(network, start), start) for start in guesses), key=itemgetter(0))
        return [start for first, start in costed[:fits] if first < base + 3 * allowance]

    growths = 0 if on_track.all() else min(fits // 4, _MOST_GROWN)
    grown = chain.from_iterable(starts.grown(network, guess, rng) for _ in range(growths))
    tries = [
        *likeliest(starts.moved(network, guess, rng)),
        *likeliest(map(guess.at, starts.folded(network, guess.positions, rng))),
        *map(guess.at, [*starts.mirror_images(network, guess.positions), *grown]),
    ]
    found = [guess]
    for start in tries:
        rival = fit(network, start)
        is_close = cost(network, rival) < base + allowance or not network.allows(guess.positions)
        if is_close and not any(_are_alike(network, rival, other) for other in found):
            found.append(rival)
    return [weigh(network, rival) for rival in found[1:]]


def _are_alike(network: Network, one: Guess, other: Guess) -> bool:
    shapes = [pdist(g.positions) if network.is_free else g.positions for g in (one, other)]
    return bool(np.abs(shapes[0] - shapes[1]).max() < one.noise * np.median(network.links.spread))


def _rank(network: Network, account: Account) -> float:
    return account.evidence - 1e9 * (not network.allows(account.guess.positions))
