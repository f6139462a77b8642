from itertools import combinations

import numpy as np
import pytest

from rangefix import InputError, paper
from rangefix.paper.algorithms.coherence import annihilator


def ring(corners):
    """A regular polygon around the central anchor."""
    angles = 2 * np.pi * np.arange(corners) / corners
    return 400 * np.vstack([np.column_stack([np.cos(angles), np.sin(angles)]), [0, 0]])


def icosahedron():
    golden = (1 + np.sqrt(5)) / 2
    corners = [np.roll([0, a, b * golden], n) for a in (1, -1) for b in (1, -1) for n in range(3)]
    return 200 * np.array([*corners, [0, 0, 0]])


@pytest.mark.parametrize('corners', [5, 8, 11, 14])
def test_a_regular_polygon_has_the_closed_form_coherence(corners):
    expected = (1 + 2 * np.cos(2 * np.pi / corners)) / (corners - 3)
    assert paper.coherence(ring(corners)) == pytest.approx(expected)
    assert paper.coherence(ring(corners) @ [[1, 3], [0, 0.01]] + 5e6) == pytest.approx(expected)


def test_the_welch_bound():
    assert paper.welch_bound(6) == pytest.approx(np.sqrt(3 / 8))
    assert paper.welch_bound(13, dimensions=3) == pytest.approx(np.sqrt(4 / 88))
    assert paper.welch_bound(13, dimensions=3) < paper.coherence(icosahedron())


@pytest.mark.parametrize(('anchors', 'k'), [(ring(5), 1), (ring(14), 2), (icosahedron(), 2)])
def test_within_the_theorems_bound_recovery_is_exact(anchors, k):
    """Every choice of k links, and the central link besides, with errors of any size and sign."""
    assert paper.guaranteed_outliers(anchors) == k
    rng = np.random.default_rng(0)
    supports = np.repeat(list(combinations(range(len(anchors) - 1), k)), 10, axis=0)
    targets = rng.uniform(-1500, 1500, (len(supports), anchors.shape[1]))
    ranges = np.linalg.norm(targets[:, None] - anchors, axis=2)
    ranges[np.arange(len(supports))[:, None], supports] *= 10 ** rng.uniform(-2, 2, supports.shape)
    ranges[:, -1] *= 3
    assert paper.algorithm_1(anchors, ranges) == pytest.approx(targets, abs=1e-6)


def test_beyond_the_bound_recovery_can_fail():
    anchors = ring(5)
    ranges = np.linalg.norm(anchors, axis=1) + np.array([100, 100, 0, 0, 0, 0])
    assert np.linalg.norm(paper.algorithm_1(anchors, ranges)) > 10


@pytest.mark.parametrize('dimensions', [2, 3])
@pytest.mark.parametrize('count', [9, 15])
def test_algorithm_3_minimises_its_objective_and_is_no_use(count, dimensions):
    anchors = paper.algorithm_3(count, np.random.default_rng(0), dimensions)
    r_bar = annihilator(anchors)
    assert anchors.shape == (count, dimensions)
    assert np.sum((r_bar.T @ r_bar - np.eye(count - 1)) ** 2) == pytest.approx(dimensions + 1)
    assert len(np.unique(anchors[:-1].round(9) + 0.0, axis=0)) <= dimensions + 2
    assert paper.coherence(anchors) == pytest.approx(1)
    assert paper.guaranteed_outliers(anchors) == 0


def test_layouts_without_an_r_bar_are_refused():
    with pytest.raises(InputError, match='needs 5 anchors'):
        paper.coherence(ring(3))
    with pytest.raises(InputError, match='on one line'):
        paper.coherence([[0, 0], [1, 1], [2, 2], [3, 3], [0, 5]])
