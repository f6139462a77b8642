"""Checks the known anchors against the ranges, since a typing error there would bend the rest."""

import numpy as np

from rangefix.surveying.network import Network
from rangefix.surveying.solve.account import Account
from rangefix.surveying.solve.fit import link_roots
from rangefix.surveying.solve.search import first_accounts

_SUSPECTS = 3
_CONVINCING, _AS_GOOD = 9.0, 3.0  # logs of odds


def misplaced(network: Network, best: Account) -> dict[int, float]:
    """Return the known node that the ranges put elsewhere, and how far; or all that it may be."""
    known = np.flatnonzero(network.known)
    if len(network.references) <= 2:
        return {}
    costs = link_roots(network, best.guess) ** 2
    blame = [costs[network.incident[node][0]].mean() for node in known]
    gains, distances = {}, {}
    for node in known[np.argsort(blame)[::-1][:_SUSPECTS]].tolist():
        accounts = first_accounts(network.forgetting(node), best.guess.positions)
        top = max(account.evidence for account in accounts)
        gains[node] = top - best.evidence
        distances[node] = min(
            float(np.linalg.norm(account.guess.positions[node] - network.given[node]))
            for account in accounts
            if account.evidence > top - _AS_GOOD
        )
    most = max(gains.values(), default=0.0)
    if most < _CONVINCING:
        return {}
    return {node: distances[node] for node in gains if gains[node] > most - _AS_GOOD}
