"""Small inputs that break other localizers."""

import numpy as np
import pytest
from snapshot_support import LAYOUT, distances, errors, ring

from rangefix.snapshot import locate

TARGET = np.array([30.0, 40.0])
RANGES = np.array([50, 80.623, 92.195, 67.082, 63.246, 50.990])
CEILING = np.array([(0, 0, 2), (6, 0, 2), (6, 8, 2), (0, 8, 2)], dtype=float)


def changed(link, value, ranges=RANGES):
    return np.where(np.arange(len(ranges)) == link, value, ranges)


def both_modes(fixes):
    return np.array(sorted([fixes.positions[0], fixes.rivals[0]], key=lambda mode: mode[-1]))


@pytest.mark.parametrize('link', range(6))
@pytest.mark.parametrize('error', [60, 2, -30, 4500, 1e7])
def test_a_lone_target_has_its_wrong_link_rejected(link, error):
    fixes = locate(LAYOUT, changed(link, RANGES[link] + error))
    assert errors(fixes.positions, TARGET) < 0.01
    assert (fixes.status[0], fixes.corrupted[0]) == ('ok', True)
    assert np.flatnonzero(fixes.rejected).tolist() == [link]


@pytest.mark.parametrize(('value', 'dropped'), [(-4500, 1), (np.inf, 1), (-np.inf, 1), (np.nan, 0)])
def test_an_impossible_range_is_dropped(value, dropped, caplog):
    fixes = locate(LAYOUT, changed(1, value))
    assert errors(fixes.positions, TARGET) < 0.01
    assert (fixes.dropped, len(caplog.records), fixes.corrupted[0]) == (dropped, dropped, False)


@pytest.mark.parametrize('anchor', range(6))
@pytest.mark.parametrize('reading', [0.0, -0.05])
def test_a_target_on_top_of_an_anchor(anchor, reading):
    fixes = locate(LAYOUT, changed(anchor, reading, distances(LAYOUT[anchor], LAYOUT)))
    assert errors(fixes.positions, LAYOUT[anchor]) < 0.01
    assert (fixes.status[0], fixes.corrupted[0]) == ('ok', False)
    assert np.linalg.eigvalsh(fixes.covariances).min() > 0


def test_exact_ranges_have_a_proper_covariance():
    covariance = locate(LAYOUT, distances(TARGET, LAYOUT)).covariances[0]
    assert np.array_equal(covariance, covariance.T)
    assert 1e-8 < np.linalg.eigvalsh(covariance)[0] < 1e-4


def test_utm_coordinates_lose_nothing():
    shift = np.array([500_000, 5_600_000])
    near, far = locate(LAYOUT, RANGES), locate(LAYOUT + shift, RANGES)
    assert far.positions - shift == pytest.approx(near.positions, abs=1e-6)
    assert far.covariances == pytest.approx(near.covariances, rel=1e-6)


@pytest.mark.parametrize('count', [3, 30])
@pytest.mark.parametrize(
    ('factor', 'hint'),
    [
        (1e3, 'ranges seem to be in millimetres'),
        (1e2, 'ranges seem to be in centimetres'),
        (1 / 0.3048, 'ranges seem to be in feet'),
        (1e-3, 'anchors seem to be in millimetres'),
        (0.3048, 'anchors seem to be in feet'),
    ],
)
def test_a_wrong_unit_is_named_and_nothing_is_blamed(count, factor, hint):
    rng = np.random.default_rng(0)
    targets = np.vstack([TARGET, rng.uniform(0, 100, (count - 1, 2))])
    ranges = distances(targets, LAYOUT) + rng.normal(0, 0.3, (count, 6))
    fixes = locate(LAYOUT, factor * ranges)
    assert all(status == 'no_fix' for status in fixes.status)
    assert all(hint in reason for reason in fixes.reasons)
    assert not fixes.corrupted.any()
    assert not fixes.rejected.any()


@pytest.mark.parametrize('links', [2, 3, 4, 6])
def test_a_lone_target_in_millimetres(links):
    fixes = locate(LAYOUT[:links], 1e3 * RANGES[:links])
    assert fixes.status[0] == 'no_fix'
    assert 'metres' in fixes.reasons[0]


def test_one_tag_in_millimetres_among_others():
    fixes = locate(LAYOUT, [RANGES, RANGES, 1e3 * RANGES, RANGES])
    assert list(fixes.status) == ['ok', 'ok', 'no_fix', 'ok']
    assert 'units' in fixes.reasons[2]


def test_anchors_in_line_leave_two_modes_and_the_covariance_spans_them():
    fixes = locate([(0, 0), (30, 0), (60, 0)], [50, 40, 50])
    assert fixes.status[0] == 'ambiguous'
    assert both_modes(fixes) == pytest.approx(np.array([(30, -40), (30, 40)]), abs=1e-3)
    assert fixes.covariances[0, 1, 1] == pytest.approx(80**2 / 2, rel=0.01)
    assert fixes.protection_radii[0] > 80


@pytest.mark.parametrize(('bend', 'status'), [(0.05, 'ambiguous'), (5.0, 'ok')])
def test_anchors_nearly_in_line_decide_only_beyond_the_noise(bend, status):
    anchors = np.array([(0, 0), (30, bend), (60, 0)])
    fixes = locate(anchors, distances([30, -40], anchors), noise=0.3)
    assert fixes.status[0] == status
    assert errors(fixes.positions, [30, -40]) < 0.05


@pytest.mark.parametrize('x', [20, 90])
def test_a_target_in_line_with_the_anchors_has_a_finite_covariance(x):
    anchors = np.array([(0, 0), (30, 0), (60, 0)], dtype=float)
    fixes = locate(anchors, distances([x, 0], anchors), noise=0.1)
    assert fixes.status[0] == 'ok'
    assert errors(fixes.positions, [x, 0]) < 1
    assert 0.5 < fixes.covariances[0, 1, 1] ** 0.5 < 10


def test_anchors_in_a_plane_leave_two_modes_unless_the_side_is_given():
    fixes = locate(CEILING, [13] * 4)
    assert fixes.status[0] == 'ambiguous'
    assert both_modes(fixes) == pytest.approx(np.array([(3, 4, -10), (3, 4, 14)]), abs=1e-3)
    for side, z in (('above', 14), ('below', -10)):
        for links in (3, 4):
            settled = locate(CEILING[:links], [13] * links, side=side)
            assert settled.status[0] == 'ok'
            assert errors(settled.positions, [3, 4, z]) < 1e-3


def test_the_side_holds_with_a_wrong_link_under_a_sloping_ceiling():
    flat = ring(8, 10.0)
    anchors = np.column_stack([flat, 3 + 0.2 * flat[:, 0]])
    ranges = distances([1, 2, -4], anchors)
    fixes = locate(anchors, changed(2, ranges[2] + 5, ranges), side='below')
    assert errors(fixes.positions, [1, 2, -4]) < 1e-3
    assert np.flatnonzero(fixes.rejected).tolist() == [2]


@pytest.mark.parametrize('dimensions', [2, 3])
def test_a_known_height(dimensions):
    anchors = np.array([(0, 0, 0), (10, 0, 0), (0, 10, 0)])[:, :dimensions]
    fixes = locate(anchors, [13, 14.457, 13.748], height=-12)
    assert errors(fixes.positions, [3, 4]) < 0.01


@pytest.mark.parametrize(
    ('heard', 'status'),
    [(0, 'no_fix'), (1, 'no_fix'), (2, 'ambiguous'), (3, 'ok'), (5, 'ok'), (40, 'ok')],
)
def test_status_by_anchors_heard(heard, status):
    anchors = np.random.default_rng(0).permutation(ring(40))
    fixes = locate(anchors, np.where(np.arange(40) < heard, distances(TARGET, anchors), np.nan))
    assert fixes.status[0] == status
    assert ('needs 2' in fixes.reasons[0]) == (status == 'no_fix')
    assert status != 'ok' or errors(fixes.positions, TARGET) < 1e-3


def test_anchors_that_cannot_fix_a_position():
    assert 'at one point' in locate([(5, 5)] * 4, [3] * 4).reasons[0]
    assert 'on one line' in locate([(x, x, x) for x in range(4)], [3] * 4).reasons[0]


@pytest.mark.parametrize(('link', 'error'), [(1, 60), (1, 500), (0, 200), (2, 100), (2, -70)])
def test_three_anchors_with_a_wrong_range_blame_no_link(link, error):
    fixes = locate(LAYOUT[:3], changed(link, RANGES[link] + error)[:3])
    assert (fixes.corrupted[0], fixes.status[0]) == (True, 'ambiguous')
    assert not fixes.rejected.any()
    assert errors(fixes.positions, TARGET) < fixes.protection_radii


def test_large_noise_far_from_the_anchors_is_not_taken_for_a_wrong_unit():
    rng = np.random.default_rng(0)
    for count in (1, 1, 1, 1, 3, 3, 30):
        targets = rng.uniform(150, 300, (count, 2))
        fixes = locate(LAYOUT, distances(targets, LAYOUT) + rng.normal(0, 15, (count, 6)))
        assert not any(fixes.reasons)
