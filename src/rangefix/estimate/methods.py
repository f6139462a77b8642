"""One entry to every method."""

from dataclasses import replace

import numpy as np

from rangefix.arrays import Bools, Floats
from rangefix.estimate.geometry import Geometry
from rangefix.estimate.score import CORRUPTED_SCORE, highest
from rangefix.estimate.sensor import Sensor
from rangefix.estimate.solutions import Solutions
from rangefix.estimate.solve import solve
from rangefix.estimate.uncertainty import displaced
from rangefix.sparse import identify, l1, sr_hybrid

_NEEDS = {
    'l1': '{} anchors besides the last, not all {}',
    'sr-hybrid': '{} anchors, not all {}',
}
_SPARE_LINKS = {'l1': 2, 'sr-hybrid': 1}
_REJECTED_SIGMAS = 4.0


def estimate(
    geometry: Geometry,
    readings: Floats,
    sensor: Sensor,
    sigmas: Floats | None = None,
    *,
    method: str = 'robust',
    alpha: int | None = None,
) -> Solutions:
    """Locate every target by one of `settings.METHODS`, and flag the corrupted ones.

    With `alpha`, exactly that many are flagged, or all if there are fewer. The methods l1 and
    sr-hybrid need far ends that all targets share.
    """
    solutions = solve(geometry, readings, sensor, sigmas, robust=method != 'least-squares')
    if method in _NEEDS and solutions.fixed.any():
        solutions = _published(method, geometry, readings, sensor, solutions)
    if alpha is None:
        return solutions
    corrupted = highest(solutions.scores, alpha)
    return replace(solutions, corrupted=corrupted, rejected=solutions.rejected & corrupted[:, None])


def _published(
    method: str, geometry: Geometry, readings: Floats, sensor: Sensor, robust: Solutions
) -> Solutions:
    """Run a method that gives positions alone.

    It has no error model. Its error is its distance from the robust fix plus the error of that fix,
    which gives it an honest covariance and protection radius.
    """
    heard = np.isfinite(readings)
    lengths = np.where(heard, sensor.distance(np.where(heard, readings, 0.0)), np.nan)
    ranges = np.sqrt(np.maximum(lengths**2 - geometry.drop_squared, 0.0))
    scores, corrupted = robust.scores, robust.corrupted
    if method == 'l1':
        positions = l1.estimate_positions(geometry.anchors, ranges)
        scores = identify.corruption_scores(geometry.anchors, ranges)
        corrupted = _stand_out(scores, lengths, sensor)
    else:
        typical = np.array(np.median(lengths[heard]))
        noise = float(sensor.sigma(typical) / np.abs(sensor.slope(typical)))
        positions = sr_hybrid.estimate_positions(geometry.anchors, ranges, noise)

    gaps = positions - robust.positions
    positions = np.where(np.isnan(gaps), np.nan, positions)
    rejected = _far_off(geometry.distances(positions), readings, sensor) & corrupted[:, None]
    ambiguous = robust.ambiguous & ~np.isnan(gaps[:, 0])
    r = geometry.dimensions
    needs = _NEEDS[method].format(r + _SPARE_LINKS[method], 'in line' if r == 2 else 'in one plane')
    is_refused = np.isnan(gaps[:, 0]) & robust.fixed
    return Solutions(
        positions=positions,
        covariances=displaced(robust.covariances, gaps),
        mode_covariances=displaced(robust.mode_covariances, gaps),
        ambiguous=ambiguous,
        rivals=np.where(ambiguous[:, None], robust.rivals, np.nan),
        rival_covariances=np.where(ambiguous[:, None, None], robust.rival_covariances, np.nan),
        protection_radii=robust.protection_radii + np.hypot(gaps[:, 0], gaps[:, 1]),
        weights=1.0 * (heard & ~rejected),
        rejected=rejected,
        scores=np.nan_to_num(scores),
        corrupted=corrupted,
        reasons=np.where(is_refused, f'{method} needs {needs}', robust.reasons),
    )


def _stand_out(scores: Floats, lengths: Floats, sensor: Sensor) -> Bools:
    """Flag Algorithm 2's scores that noise cannot explain.

    They are in m², and a range's error ε adds d·ε to them, so each node has its own threshold.
    """
    known = np.nan_to_num(lengths[:, :-1])
    heard = ~np.isnan(lengths[:, :-1])
    spreads = heard * known * sensor.sigma(known) / np.abs(sensor.slope(known))
    typical = np.sqrt((spreads**2).sum(axis=1) / np.maximum(heard.sum(axis=1), 1))
    return scores > typical * (np.sqrt(heard.sum(axis=1)) + CORRUPTED_SCORE / np.sqrt(2))


def _far_off(distances: Floats, readings: Floats, sensor: Sensor) -> Bools:
    """Mark the links that miss a position by far more than the noise, and than most others do."""
    sizes = np.abs(readings - sensor.expected(distances)) / sensor.sigma(distances)
    middles = np.isfinite(sizes).sum(axis=1, keepdims=True) // 2
    usual = np.take_along_axis(np.sort(sizes, axis=1), middles, axis=1)
    return sizes > _REJECTED_SIGMAS * np.maximum(usual, 1.0)
