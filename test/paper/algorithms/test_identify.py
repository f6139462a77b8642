import numpy as np
import pytest

from rangefix import InputError, paper


@pytest.mark.parametrize('dimensions', [2, 3])
def test_scores_equal_the_published_program(dimensions):
    scene = paper.scene(2, 9, np.random.default_rng(0), dimensions=dimensions)
    published = paper.algorithm_2_program(scene.anchors, scene.ranges)
    assert paper.algorithm_2(scene.anchors, scene.ranges) == pytest.approx(published, rel=1e-4)


def test_a_missing_link_is_as_if_its_anchor_were_not_there():
    scene = paper.scene(2, 9, np.random.default_rng(0))
    without = paper.algorithm_2_program(scene.anchors[2:], scene.ranges[:, 2:])
    scene.ranges[:, [0, 1, -1]] = np.nan
    assert paper.algorithm_2(scene.anchors, scene.ranges) == pytest.approx(without, rel=1e-4)


def test_with_exact_ranges_only_corrupted_nodes_score():
    scene = paper.scene(1, 6, np.random.default_rng(0))
    assert np.array_equal(paper.algorithm_2(scene.anchors, scene.ranges) > 1e-6, scene.corrupted)


def test_highest_flags_exactly_alpha_and_ranks_nan_last():
    assert paper.highest([np.nan, 1, 3, 1], 2).tolist() == [False, True, True, False]
    assert not paper.highest([1, 2], 0).any()
    with pytest.raises(InputError, match='alpha'):
        paper.highest([1, 2], -1)
