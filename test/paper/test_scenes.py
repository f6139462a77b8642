import numpy as np
import pytest
from scipy.spatial.distance import pdist

from rangefix import InputError
from rangefix.paper.scenes import paper_scene


def scene_of(experiment, seed=0, **options):
    return paper_scene(experiment, 9, np.random.default_rng(seed), **options)


def test_targets_keep_to_their_zones_and_apart():
    scene = scene_of(1)
    (x, y), near = scene.targets[scene.far].T, scene.targets[~scene.far]
    assert np.abs(near).max() <= 400
    assert np.all((np.abs(x + 1100) <= 100) | (np.abs(x - 1300) <= 100))
    assert np.all(np.abs(y + 100) <= 500)
    assert pdist(scene.targets).min() >= 60
    assert scene.distances.min() >= 60


@pytest.mark.parametrize(
    ('experiment', 'good', 'bad'), [(1, (0, 0), (0.2, 0.25)), (2, (0, 0.05), (0.15, 0.2))]
)
def test_alpha_far_targets_have_k_bad_links_of_the_published_size(experiment, good, bad):
    scene = scene_of(experiment, k=2, alpha=7)
    errors = (scene.ranges / scene.distances) ** 2 - 1
    assert scene.bad_links.sum(axis=1)[scene.scored].tolist() == [2] * 7
    assert np.array_equal(scene.corrupted, scene.scored & scene.far)
    for links, bounds in ((~scene.bad_links, good), (scene.bad_links, bad)):
        assert bounds[0] <= errors[links].min() <= errors[links].max() <= bounds[1]


def test_experiment_3_has_the_published_noise_on_every_link():
    scene = scene_of(3)
    assert np.mean((scene.ranges - scene.distances) ** 2) == pytest.approx(1875, rel=0.1)
    assert (scene.scored.sum(), scene.corrupted.sum()) == (4, 0)


def test_options_beyond_the_paper():
    scene = scene_of(2, alpha=30, both_zones=True, missing=0.4, dimensions=3)
    assert scene.anchors.shape == (9, 3)
    assert np.any(scene.corrupted & ~scene.far)
    assert np.isnan(scene.ranges).mean() == pytest.approx(0.4, abs=0.05)
    assert not np.isnan(scene.ranges[scene.bad_links]).any()
    assert np.array_equal(scene_of(1, seed=1, anchors=scene.anchors[:5]).anchors, scene.anchors[:5])


@pytest.mark.parametrize('options', [{'k': 10}, {'alpha': 99}, {'dimensions': 4}])
def test_impossible_scenes_are_refused(options):
    with pytest.raises(InputError, match=next(iter(options))):
        scene_of(1, **options)
