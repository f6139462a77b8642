"""`rangefix.locate`, from a ship that ranges to instruments on the seabed."""

import numpy as np
import pytest

import rangefix

SEABED = np.array([(100, 50, -1200), (-300, 0, -1100), (0, 0, -900)])


def pinged(x, y):
    track = np.column_stack([x, y, np.zeros(len(x))])
    ranges = np.linalg.norm(track - SEABED[:, None], axis=2)
    ranges += np.random.default_rng(0).normal(0, 0.3, ranges.shape)
    return rangefix.AnchorPositions(10.0 * np.arange(len(x)), '0', track), ranges


def test_more_positions_than_there_may_be_anchors():
    turn = np.linspace(0, 12, 400)
    ship, ranges = pinged(100 * turn * np.cos(turn), 100 * turn * np.sin(turn))
    ranges[2], ranges[0, 7] = np.nan, -999
    fixes = rangefix.locate(ship, 1.004 * ranges, side='below')
    assert (fixes.status.tolist(), fixes.dropped) == (['ok', 'ok', 'no_fix'], 1)
    np.testing.assert_allclose(fixes.positions[:2], SEABED[:2], atol=0.6)
    assert fixes.model.scale == pytest.approx(1.004, abs=5e-4)
    assert fixes.rejected.shape == ranges.shape and np.isnan(fixes.covariances[2]).all()


def test_a_straight_line_is_ambiguous():
    ship, ranges = pinged(np.linspace(-900, 900, 60), np.full(60, 400))
    assert rangefix.locate(ship, ranges[0], height=-1200).status.tolist() == ['ambiguous']
    with pytest.raises(rangefix.InputError, match=r'shape \(n, 60\)'):
        rangefix.locate(ship, ranges[:, :5])
