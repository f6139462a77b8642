"""The default method against the paper's tables, and the honesty of what it reports."""

from functools import cache

import numpy as np
import pytest
from snapshot_support import covered, distances, errors, ring, snapshot

from rangefix.paper.scenes import paper_ranges, paper_scene
from rangefix.snapshot import locate

ANCHOR_COUNTS = (6, 9, 12, 15)
MOST_MRE = {
    1: (0.005, 1e-4, 1e-4, 1e-4),
    2: (0.12, 0.02, 0.015, 0.014),
    3: (0.085, 0.065, 0.055, 0.047),
}
LEAST_FOUND = (0.93, 0.99, 0.99, 0.99)


@cache
def scenes(anchor_count, both_zones):
    rng = np.random.default_rng([anchor_count, both_zones])
    return [paper_scene(2, anchor_count, rng, both_zones=both_zones) for _ in range(20)]


def trials(experiment, anchor_count, count, both_zones=False, corrupt=True):
    rng = np.random.default_rng(experiment)
    for scene in scenes(anchor_count, both_zones)[:count]:
        ranges = paper_ranges(experiment, scene.distances, scene.bad_links & corrupt, rng)
        fixes = locate(scene.anchors, ranges)
        yield scene, fixes, errors(fixes.positions, scene.targets) / errors(scene.targets, 0)


@pytest.mark.parametrize('both_zones', [False, True])
@pytest.mark.parametrize('column', range(4))
@pytest.mark.parametrize(('experiment', 'count'), [(1, 6), (2, 20)])
def test_experiments_1_and_2(experiment, count, column, both_zones):
    runs = list(trials(experiment, ANCHOR_COUNTS[column], count, both_zones))
    assert np.mean([fixes.corrupted[s.corrupted] for s, fixes, _ in runs]) >= LEAST_FOUND[column]
    assert np.concatenate([fixes.corrupted[~s.corrupted] for s, fixes, _ in runs]).mean() <= 0.002
    if not both_zones:
        mre = np.mean([relative[scene.scored] for scene, _, relative in runs])
        assert mre <= MOST_MRE[experiment][column]


@pytest.mark.parametrize('column', range(4))
def test_experiment_3(column):
    """All far targets are alike here, so all are scored."""
    runs = trials(3, ANCHOR_COUNTS[column], 8)
    assert (
        np.concatenate([relative[s.far] for s, _, relative in runs]).mean() <= MOST_MRE[3][column]
    )


@pytest.mark.parametrize('experiment', [1, 2, 3])
def test_scenes_without_corruption_raise_no_alarm(experiment):
    runs = trials(experiment, 9, 8, corrupt=False)
    assert np.concatenate([fixes.corrupted for _, fixes, _ in runs]).mean() <= 0.002


@pytest.mark.parametrize('anchor_count', [3, 6, 40])
def test_gaussian_noise_raises_few_alarms(anchor_count):
    anchors, _, ranges, _ = snapshot(np.random.default_rng(0), 3000, anchor_count, 1.0)
    assert locate(anchors, ranges).corrupted.mean() <= 0.002


@pytest.mark.parametrize(
    'conditions',
    [
        {'m': 8, 'noise': 0.01},
        {'m': 8, 'noise': 30.0, 'size': 500.0},
        {'m': 8, 'noise': 0.5, 'wrong': 0.1, 'loss': 0.3},
        {'m': 12, 'noise': 0.5, 'wrong': 0.15, 'loss': 0.6},
        {'m': 8, 'noise': 0.1, 'wrong': 0.2, 'short': 0.5, 'loss': 0.2},
        {'m': 6, 'noise': 0.1, 'wrong': 0.3},
        {'m': 10, 'noise': 0.3, 'wrong': 0.1, 'loss': 0.3, 'dimensions': 3},
    ],
    ids=str,
)
def test_ellipses_are_honest(conditions):
    rng, inside, beyond, found = np.random.default_rng(1), [], [], []
    for _ in range(3):
        anchors, targets, ranges, wrong = snapshot(rng, 250, **conditions)
        fixes = locate(anchors, ranges)
        inside.extend(covered(fixes.positions, fixes.covariances, targets))
        horizontal = errors(fixes.positions[:, :2], targets[:, :2])
        beyond.extend((horizontal > fixes.protection_radii)[wrong.sum(axis=1) <= 1])
        is_checked = np.isfinite(ranges).sum(axis=1) >= anchors.shape[1] + 2
        found.extend((fixes.corrupted == wrong.any(axis=1))[is_checked])
    assert 0.9 <= np.mean(inside) <= 0.99
    assert np.mean(beyond) <= 0.01
    assert np.mean(found) >= 0.97


@pytest.mark.parametrize(('n', 'm', 'noise'), [(1, 4, 1.0), (1, 6, 0.01), (2, 8, 3.0), (5, 6, 0.3)])
def test_a_handful_of_targets_is_enough_to_learn_from(n, m, noise):
    rng, inside, misses, alarms = np.random.default_rng(2), [], [], []
    for _ in range(100 // n):
        anchors, targets, ranges, wrong = snapshot(rng, n, m, noise, wrong=0.05)
        fixes = locate(anchors, ranges)
        inside.extend(covered(fixes.positions, fixes.covariances, targets))
        misses.extend(errors(fixes.positions, targets))
        alarms.extend(fixes.corrupted[~wrong.any(axis=1)])
    assert np.mean(inside) >= 0.88
    assert np.median(misses) < 1.3 * noise
    assert np.mean(alarms) <= 0.03


def test_heavy_tails_are_handled_better_than_by_least_squares():
    rng, anchors = np.random.default_rng(3), ring(10)
    targets = rng.uniform(-70, 70, (600, 2))
    ranges = distances(targets, anchors) + 0.3 * rng.standard_t(2, (600, 10))
    robust, plain = locate(anchors, ranges), locate(anchors, ranges, 'least-squares')
    robust_rms, plain_rms = (
        np.mean(errors(f.positions, targets) ** 2) ** 0.5 for f in (robust, plain)
    )
    assert robust_rms < 0.75 * plain_rms
    assert 0.88 <= covered(robust.positions, robust.covariances, targets).mean() <= 0.99


def test_many_anchors_in_3d_with_a_third_wrong():
    rng = np.random.default_rng(4)
    anchors, targets, ranges, wrong = snapshot(rng, 40, 64, 0.1, wrong=0.33, dimensions=3)
    fixes = locate(anchors, ranges)
    assert errors(fixes.positions, targets).max() < 0.25
    assert np.mean(fixes.rejected == wrong) > 0.99
