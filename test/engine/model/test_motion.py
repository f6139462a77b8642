import numpy as np
import pytest

from rangefix import Anchors, Localizer, Measurements, Settings
from rangefix.engine.model import motion
from rangefix.engine.stream.replay import replay

RING = Anchors('ABCDEF', [(0, 0), (100, 0), (100, 100), (0, 100), (50, -20), (-20, 50)])
NOISE = 0.3


def tracked(path, seed):
    """Return the error of each round's fix, in metres and in σ."""
    ranges = np.linalg.norm(path[:, None] - RING.positions, axis=-1)
    ranges += np.random.default_rng(seed).normal(0, NOISE, ranges.shape)
    times = np.repeat(np.arange(len(path), dtype=float), len(RING))
    log = Measurements(times, 'buoy', list(RING.ids) * len(path), ranges.ravel())
    fixes = [fix for (fix,) in replay(Localizer(RING, Settings(rate=1.0)), [log])]
    gaps = np.array([fix.position[:2] for fix in fixes]) - path
    precisions = np.linalg.inv([fix.covariance for fix in fixes])
    return np.hypot(*gaps.T), np.sqrt(np.einsum('ni,nij,nj->n', gaps, precisions, gaps))


@pytest.mark.parametrize('dimensions', [2, 3])
def test_no_habit_rules_a_mode_out(dimensions):
    usual = motion.entry_shares(dimensions)
    habits, still = usual[None], np.eye(len(usual))[[motion.STILL]]
    for _ in range(500):
        habits = motion.habituated(habits, still, np.ones(1), np.full(1, 4.0))
    np.testing.assert_allclose(habits, 0.9 * still + 0.1 * usual, atol=1e-9)


def test_a_moored_buoy_is_placed_far_better_than_one_round_allows():
    errors = [tracked(np.tile([40.0, 55.0], (200, 1)), seed)[0][100:] for seed in range(4)]
    one_round = 2 * NOISE / np.sqrt(len(RING))
    assert np.sqrt(np.mean(np.square(errors))) < 0.2 * one_round


def test_its_ellipse_still_holds_when_it_breaks_loose():
    drifted = 0.1 * np.maximum(np.arange(200.0) - 150, 0)
    path = np.column_stack([40 + drifted, 55 + 0 * drifted])
    assert max(tracked(path, seed)[1][150:].max() for seed in range(4)) < 5
