import numpy as np
import pytest

from rangefix import InputError, paper
from rangefix.paper.algorithms.baselines import outlier_norms


@pytest.fixture
def small_scene():
    """Few targets, since SRPCA's cost grows with their cube. The first two are corrupted."""
    rng = np.random.default_rng(0)
    anchors, targets = rng.uniform(-400, 400, (8, 2)), rng.uniform(-400, 400, (25, 2))
    ranges = np.linalg.norm(targets[:, None] - anchors, axis=2)
    ranges[0, :3] *= 1.5
    ranges[1, 4:7] *= 1.5
    return anchors, ranges


def test_srpca_finds_corrupted_columns_when_lambda_is_below_1(small_scene):
    assert np.flatnonzero(paper.srpca(*small_scene, 2, [0.6, 0.7, 0.8])).tolist() == [0, 1]


def test_the_published_lambdas_leave_only_solver_residue(small_scene):
    working, *published = outlier_norms(small_scene[1], [0.7, 2, 20])
    assert np.max(published) < working.max() / 100
    assert paper.srpca(*small_scene, 2).sum() == 2


def test_naive_flags_the_farthest():
    assert paper.naive([[0, 0], [1, 0]], [[3, 3], [0, 4], [1, 1]], 1).tolist() == [
        False,
        True,
        False,
    ]


def test_a_missing_link_is_refused():
    with pytest.raises(InputError, match='finite range'):
        paper.srpca([[0, 0], [1, 0]], [[1, np.nan]], 1)
