import numpy as np
import pytest
from scipy.optimize import least_squares

from rangefix import paper


@pytest.mark.parametrize('dimensions', [2, 3])
def test_exact_ranges_give_exact_positions_from_the_fewest_links(dimensions):
    scene = paper.scene(1, 7, np.random.default_rng(0), alpha=0, dimensions=dimensions, missing=0.4)
    estimates = paper.sr_hybrid(scene.anchors, scene.ranges, sigma=0.01)
    enough = np.isfinite(scene.ranges).sum(axis=1) > dimensions
    assert estimates[enough] == pytest.approx(scene.targets[enough], abs=1e-3)
    assert np.isnan(estimates[~enough]).all()


def test_with_equal_weights_it_is_least_squares_on_squared_ranges():
    scene = paper.scene(3, 8, np.random.default_rng(0))
    estimates = paper.sr_hybrid(scene.anchors, scene.ranges, sigma=1e9)
    for estimate, ranges, truth in list(zip(estimates, scene.ranges, scene.targets, strict=True))[
        ::9
    ]:
        fit = least_squares(
            lambda q, r: np.sum((q - scene.anchors) ** 2, axis=1) - r**2,
            truth,
            ftol=None,
            args=[ranges],
        )
        assert estimate == pytest.approx(fit.x, abs=0.01)


def test_an_outlier_is_weighed_down():
    scene = paper.scene(1, 12, np.random.default_rng(0), k=1, alpha=40, both_zones=True)

    def typical_error(sigma):
        estimates = paper.sr_hybrid(scene.anchors, scene.ranges, sigma)
        return np.median(np.linalg.norm(estimates - scene.targets, axis=1)[scene.scored])

    assert typical_error(0.01) < 0.01 < 5 < typical_error(1e9)
