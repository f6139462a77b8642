import numpy as np
import pytest
from scipy.spatial.distance import cdist

from rangefix import locate
from rangefix.layout.redundancy import Redundancy

CURVE = np.array([[t, t**2, t**3] for t in range(9)], dtype=float)  # never aligned


@pytest.mark.parametrize(
    ('anchors', 'rank', 'correctable'),
    [
        (CURVE[:4, :2], 2, 0),
        (CURVE[:5, :2], 2, 1),
        (CURVE[:, :2], 2, 3),
        (CURVE, 3, 2),
        (CURVE * (1, 1, 0), 2, 3),
        (CURVE[:6, :2] * (1, 0), 1, 2),
        ([[0, 0], [1, 0], [2, 0], [3, 0], [0, 1], [3, 2]], 2, 0),
    ],
)
def test_aligned_anchors_cost_redundancy(anchors, rank, correctable):
    redundancy = Redundancy.of(np.array(anchors, dtype=float), tolerance_m=1e-6)
    assert (redundancy.rank, redundancy.correctable) == (rank, correctable)


def test_a_full_plane_is_found_among_many_anchors():
    anchors = np.random.default_rng(0).uniform(1, 100, (200, 3))
    anchors[:80, 2] = 0
    assert np.array_equal(Redundancy.of(anchors, 0.01).aligned, np.arange(200) < 80)


@pytest.mark.parametrize('shape', [(5, 2), (9, 2), (12, 3)])
def test_the_robust_method_survives_that_many_links_that_agree_on_a_lie(shape):
    rng = np.random.default_rng(0)
    anchors = rng.uniform(0, 100, shape)
    truth, lie = rng.uniform(-20, 120, (2, 50, shape[1]))
    lying = rng.random((50, len(anchors))).argsort(axis=1) < Redundancy.of(anchors, 0.5).correctable
    ranges = np.where(lying, cdist(lie, anchors), cdist(truth, anchors))
    assert lying.any()
    assert locate(anchors, ranges, noise=0.001).positions == pytest.approx(truth, abs=0.1)
