"""Checks the known anchors against the ranges, since a typing error there would bend the rest."""

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import shortest_path
from scipy.spatial.distance import cdist

from rangefix.errors import InputError
from rangefix.surveying.network import Network
from rangefix.surveying.solve.account import Account
from rangefix.surveying.solve.fit import link_roots
from rangefix.surveying.solve.search import first_accounts

_UNLIKE, _LONGEST_DETOUR = 1.8, 3.0
_SUSPECTS = 3
_CONVINCING, _AS_GOOD = 9.0, 3.0  # logs of odds


def check_unit(network: Network) -> None:
    """Refuse ranges between known nodes that are nothing like their distances."""
    links, known = network.links[~network.links.to_track], np.flatnonzero(network.known)
    if len(known) < 2 or not len(links):
        return
    shape = len(network.ids), len(network.ids)
    graph = csr_matrix((links.level_range + 1e-6, (links.near, links.far)), shape)
    paths = shortest_path(graph, directed=False, indices=known)[:, known]
    distances, doubts = (
        cdist(network.given[known], network.given[known]),
        network.given_sigma[known],
    )
    telling = np.isfinite(paths) & (distances > 10 * (doubts + doubts[:, None]))
    # A short range may be several times too long by an obstruction alone.
    telling &= np.maximum(paths, distances) > network.typical / 2
    direct = telling & (graph.toarray()[np.ix_(known, known)] > 0)
    chosen, most = (direct, _UNLIKE) if direct.any() else (telling, _LONGEST_DETOUR)
    ratio = np.median(paths[chosen] / distances[chosen]) if chosen.any() else 1.0
    if not 1 / _UNLIKE < ratio < most:
        raise InputError(
            f'by the ranges, the known anchors are {ratio:.3g} times as far apart as was given. '
            'Is one of them mistyped, or a file in another unit? See --unit'
        )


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
