"""SR-Hybrid, the estimator that the paper compares with (Zaeemzadeh et al., arXiv:1802.05235).

Squared ranges are linear in the lifted position y = (x, ‖x‖²). Reweighted least squares, solved
exactly on that paraboloid, is followed by projected gradient steps.
"""

import numpy as np
from numpy.typing import ArrayLike

from rangefix.arrays import Floats
from rangefix.errors import InputError
from rangefix.paper.algorithms.system import LinearSystem, checked_arrays

_MAX_REWEIGHTINGS = 50
_MAX_GRADIENT_STEPS = 50
_TINY = 1e-30


def estimate_positions(anchors: ArrayLike, ranges: ArrayLike, sigma: float) -> Floats:
    """Return (n, r) positions from (m, r) anchors and (n, m) ranges, NaN for a missing link.

    `sigma` is the noise of a good range, in metres. A target gets NaN unless it has r + 1 links,
    to anchors that are not on one line (plane in 3-D).
    """
    if not 0 <= sigma < np.inf:
        raise InputError(f'sigma must be a finite number of metres, at least 0, not {sigma!r}')
    # Centring is not in the original, which loses its robustness far from the origin.
    system = LinearSystem.of(*checked_arrays(anchors, ranges), spare_links=0)
    design = system.rows.copy()
    design[..., :-1] *= -2.0
    values = -2.0 * system.values
    epsilon = min(max(1.34 * 3**0.5 * float(sigma) / system.scale, 1e-6), 1e6)
    lifted = _polished(design, values, epsilon, _reweighted(design, values, epsilon))
    return system.positions(lifted[:, :-1])


def _reweighted(design: Floats, values: Floats, epsilon: float) -> Floats:
    lifted = np.empty((len(design), design.shape[2]))
    weights = design[..., -1].copy()
    costs = np.full(len(design), np.inf)
    active = np.arange(len(design))
    for _ in range(_MAX_REWEIGHTINGS):
        if not len(active):
            break
        lifted[active] = _constrained_fit(design[active], values[active], weights[active])
        errors, weights[active] = _weighed(design[active], values[active], epsilon, lifted[active])
        cost = np.sum(weights[active] * errors**2, axis=1)
        moving = np.abs(cost - costs[active]) > 1e-4 * cost + 1e-12
        costs[active] = cost
        active = active[moving]
    return lifted


def _polished(design: Floats, values: Floats, epsilon: float, lifted: Floats) -> Floats:
    active = np.arange(len(design))
    for _ in range(_MAX_GRADIENT_STEPS):
        if not len(active):
            break
        rows, before = design[active], lifted[active]
        errors, weights = _weighed(rows, values[active], epsilon, before)
        weighted = (rows * weights[..., None]).transpose(0, 2, 1)
        curvature = np.linalg.eigvalsh(weighted @ rows)[:, -1:]
        stepped = before - (weighted @ errors[..., None])[..., 0] / curvature
        lifted[active] = after = _projected(stepped)
        change = np.linalg.norm(after - before, axis=1)
        active = active[change > 1e-7 * np.linalg.norm(after, axis=1)]
    return lifted


def _weighed(
    design: Floats, values: Floats, epsilon: float, lifted: Floats
) -> tuple[Floats, Floats]:
    """Return each link's error and its weight, which is 0 for a missing link."""
    errors = (design @ lifted[..., None])[..., 0] - values
    return errors, design[..., -1] / (errors**2 + epsilon**2)


def _constrained_fit(design: Floats, values: Floats, weights: Floats) -> Floats:
    """Minimise the weighted squared error on the paraboloid.

    About the anchors' weighted mean, x and ‖x‖² are uncoupled in the cost, and the paper's
    generalised eigenproblem becomes an ordinary one.
    """
    weights = weights / weights.sum(axis=1, keepdims=True)
    anchors = -0.5 * design[..., :-1]
    mean = weights[:, None] @ anchors
    offsets = anchors - mean
    values = values + np.sum(anchors**2 - offsets**2, axis=2)
    weighted = (offsets * weights[..., None]).transpose(0, 2, 1)
    curvatures, axes = np.linalg.eigh(4.0 * weighted @ offsets)
    pull = -2.0 * ((weighted @ values[..., None]).transpose(0, 2, 1) @ axes)[:, 0]
    along_axes = _minimise_quartic(curvatures, pull, np.sum(weights * values, axis=1))
    return _lift((axes @ along_axes[..., None])[..., 0] + mean[:, 0])


def _projected(points: Floats) -> Floats:
    """Return the nearest points on the paraboloid: x / (1 + λ), by Newton's method from λ = 0.

    They left it by one small step, so a few iterations are enough.
    """
    norm_squared, level = np.sum(points[:, :-1] ** 2, axis=1), points[:, -1] - 0.5
    shrink = np.ones(len(points))
    for _ in range(3):
        squares = norm_squared / shrink**2
        step = (squares - level - shrink / 2) / (2.0 * squares / shrink + 0.5)
        shrink = np.maximum(shrink + step, shrink / 2)
    return _lift(points[:, :-1] / shrink[:, None])


def _minimise_quartic(curvatures: Floats, pull: Floats, level: Floats) -> Floats:
    """Minimise Σ(h x² − 2 g x) + (‖x‖² − level)² for rising curvatures h and the pull g.

    The minimum is x = g / (h + λ), where ‖x‖² − level − λ/2 = 0. That function is convex and falls
    for λ > −h₀, so Newton's method is safe once bisection has brought it near from the left.
    """
    gaps = curvatures - curvatures[:, :1]
    level = level - curvatures[:, 0] / 2
    pull_squared = pull**2
    shift = np.maximum(-2.0 * level, _TINY) + np.cbrt(2.0 * pull_squared.sum(axis=1))  # λ + h₀
    shift *= 2.0**-128
    for exponent in (64, 32, 16, 8, 4, 2, 1, 0.5):
        trial = shift * 2.0**exponent
        norm_squared = (pull_squared / (gaps + trial[:, None]) ** 2).sum(axis=1)
        shift = np.where(norm_squared > level + trial / 2, trial, shift)
    for _ in range(5):
        stiffness = gaps + shift[:, None]
        squares = pull_squared / stiffness**2
        excess = np.maximum(squares.sum(axis=1) - level - shift / 2, 0.0)
        shift = shift + excess / (2.0 * (squares / stiffness).sum(axis=1) + 0.5)
    return pull / (gaps + shift[:, None])


def _lift(points: Floats) -> Floats:
    return np.column_stack([points, np.sum(points**2, axis=1)])
