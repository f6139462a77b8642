"""Algorithm 1: positions by ℓ1 minimisation of the links' errors.

Minimising ‖s‖₁ subject to R̄s = R̄m̃ is a least-absolute-deviations fit of [X 1] to m̃. Its optimum
passes through r + 1 links exactly, so a simplex method finds it by exchanging links, and does so
for all targets at once.
"""

import numpy as np
from numpy.typing import ArrayLike

from rangefix.arrays import Bools, Floats, Ints
from rangefix.paper.algorithms.system import LinearSystem

_TOLERANCE = 1e-9
_MAX_EXCHANGES = 200


def estimate_positions(anchors: ArrayLike, ranges: ArrayLike) -> Floats:
    """Return (n, r) positions from (m, r) anchors and (n, m) ranges, NaN for a missing link.

    The last anchor is the central one. Its range cancels out, so it need not be heard. A target
    gets NaN unless it has r + 2 other links, to anchors that are not on one line (plane in 3-D).
    """
    system = LinearSystem.without_central(anchors, ranges)
    basis = _optimal_basis(system.rows, _without_ties(system.values), system.basis.copy())
    each = np.arange(len(basis))[:, None]
    solutions = np.linalg.solve(system.rows[each, basis], system.values[each, basis, None])
    return system.positions(solutions[:, :-1, 0])


def _without_ties(values: Floats) -> Floats:
    """Nudge the values: exact ranges put many links on one vertex, where the simplex can stall."""
    irregular = np.sin(np.arange(1, values.shape[1] + 1) ** 2)
    return values + 1e-10 * (1.0 + np.abs(values)) * irregular


def _optimal_basis(rows: Floats, values: Floats, basis: Ints) -> Ints:
    active = np.arange(len(basis))
    for _ in range(_MAX_EXCHANGES):
        if not len(active):
            break
        leaving, entering, improves = _best_exchange(rows[active], values[active], basis[active])
        active = active[improves]
        basis[active, leaving[improves]] = entering[improves]
    return basis


def _best_exchange(rows: Floats, values: Floats, basis: Ints) -> tuple[Ints, Ints, Bools]:
    """Follow the steepest edge from each target's vertex to the lowest point on it."""
    each = np.arange(len(basis))
    in_basis = each[:, None], basis
    # How much each link's fit moves when one link of the basis is let go by one unit.
    edges = rows @ np.linalg.inv(rows[in_basis])
    edges[np.abs(edges) < _TOLERANCE] = 0.0
    edges[in_basis] = 0.0
    residuals = (
        values - (rows @ np.linalg.solve(rows[in_basis], values[in_basis][..., None]))[..., 0]
    )

    pulls = (np.sign(residuals)[:, None] @ edges)[:, 0]
    leaving = np.abs(pulls).argmax(axis=1)
    pull = pulls[each, leaving]
    descent = np.abs(pull) - 1.0  # the link that is let go costs one unit
    rates = edges[each, :, leaving] * np.sign(pull)[:, None]

    # Each residual that passes through zero takes twice its rate off the descent.
    ahead = residuals * rates > 0
    crossings = np.divide(residuals, rates, out=np.full_like(rates, np.inf), where=ahead)
    order = crossings.argsort(axis=1)
    braking = 2.0 * np.abs(rates * ahead)[each[:, None], order].cumsum(axis=1)
    entering = order[each, np.argmax(braking >= descent[:, None], axis=1)]
    return leaving, entering, descent > _TOLERANCE
