import numpy as np
import pytest
from scipy.optimize import linprog

from rangefix import paper


def distances(targets, anchors):
    return np.linalg.norm(targets[:, None] - anchors, axis=2)


def least_l1_cost(anchors, ranges, position=None):
    """By HiGHS: the least ‖s‖₁ over the heard links, at one position if that is given."""
    heard = np.flatnonzero(np.isfinite(ranges[:-1]))
    values = 0.5 * (np.sum(anchors[heard] ** 2, axis=1) - ranges[heard] ** 2)
    if position is not None:
        values = values - anchors[heard] @ position
        return np.abs(values - np.median(values)).sum()
    rows = np.column_stack([anchors[heard], np.ones(len(heard))])
    zeros = np.zeros(rows.shape[1])
    return -linprog(-values, A_eq=rows.T, b_eq=zeros, bounds=(-1, 1), method='highs').fun


@pytest.mark.parametrize('dimensions', [2, 3])
@pytest.mark.parametrize('experiment', [1, 2, 3])
def test_equals_the_published_program(experiment, dimensions):
    scene = paper.scene(experiment, 9, np.random.default_rng(experiment), dimensions=dimensions)
    given = scene.anchors, scene.ranges[scene.scored | (np.arange(len(scene.far)) % 8 == 0)]
    assert paper.algorithm_1(*given) == pytest.approx(paper.algorithm_1_program(*given), abs=0.01)


@pytest.mark.parametrize('noise', [0, 1])
@pytest.mark.parametrize('shape', [(4, 4), (3, 3, 3), (8, 8)])
def test_is_optimal_on_lossy_grids_where_ties_abound(shape, noise):
    rng = np.random.default_rng(0)
    anchors = 10.0 * np.indices(shape).reshape(len(shape), -1).T
    ranges = distances(rng.integers(-20, 60, (25, len(shape))), anchors)
    ranges += noise * rng.normal(size=ranges.shape) + 30 * (rng.random(ranges.shape) < 0.3)
    ranges[rng.random(ranges.shape) < 0.3] = np.nan
    for row, position in zip(ranges, paper.algorithm_1(anchors, ranges), strict=True):
        best = least_l1_cost(anchors, row)
        assert least_l1_cost(anchors, row, position) == pytest.approx(best, abs=1e-3)


def test_the_central_range_is_not_needed_but_four_others_are():
    anchors = np.array([[0, 0], [100, 0], [100, 100], [0, 100], [50, -20], [-20, 50]])
    ranges = distances(np.array([[30, 40]] * 3), anchors)
    ranges[0, -1], ranges[1, [0, -1]], ranges[2, :2] = 999, np.nan, np.nan
    expected = np.array([[30, 40], [30, 40], [np.nan, np.nan]])
    assert paper.algorithm_1(anchors, ranges) == pytest.approx(expected, nan_ok=True)
