"""Small inputs that break other localizers, from the command line."""

import numpy as np
import pytest
from support.tables import LAYOUT_B, exact_ranges, numbers, repeated, run, save_anchors, save_log

RANGES_B = dict(zip(LAYOUT_B, [50, 80.623, 92.195, 67.082, 63.246, 50.990], strict=True))
COVARIANCE = ('cov_xx', 'cov_xy', 'cov_yy')
DATE = 1.7e9


@pytest.fixture
def locate(tmp_path, capsys):
    def outcome(anchors, rows, *options):
        log = save_log(tmp_path / 'log.csv', rows)
        return run(
            capsys, 'locate', log, '--anchors', save_anchors(tmp_path / 'a.csv', anchors), *options
        )

    return outcome


@pytest.fixture(params=['once', 'tracked', 'static'])
def solve(request, locate):
    """Run one set of ranges, heard once or repeatedly, and give the last fix and the summary."""

    def last_fix(anchors, ranges, *options):
        rows = repeated(ranges, range(1 if request.param == 'once' else 6))
        mode = ['--static'] if request.param == 'static' else ['--rate', 1]
        outcome = locate(anchors, rows, *options, *mode)
        return outcome.fixes[-1], outcome.err

    return last_fix


def assert_at(fix, position, status='ok', within=0.02):
    assert fix['status'] == status
    assert numbers(fix, *'xyz'[: len(position)]) == pytest.approx(position, abs=within)


def named(*places):
    return {f'A{number}': place for number, place in enumerate(places, 1)}


def test_a_wrong_range_of_the_only_target_is_rejected(solve):
    fix, summary = solve(LAYOUT_B, RANGES_B | {'A2': 140.623})
    assert_at(fix, (30, 40))
    assert (fix['corrupted'], fix['rejected']) == ('1', 'A2')
    assert 'rejected A2' in summary


@pytest.mark.parametrize('value', [-4500, 'NaN', 'inf'])
def test_an_impossible_range_is_dropped_and_counted(solve, value):
    fix, summary = solve(LAYOUT_B, RANGES_B | {'A2': value})
    assert_at(fix, (30, 40))
    assert fix['corrupted'] == '0'
    assert 'dropped: 1 impossible' in summary or 'dropped: 6 impossible' in summary


@pytest.mark.parametrize('value', [0, -0.05])
def test_a_target_on_top_of_an_anchor(solve, value):
    fix, _ = solve(LAYOUT_B, exact_ranges(LAYOUT_B, (100, 0)) | {'A2': value})
    assert_at(fix, (100, 0), within=0.1)
    assert np.isfinite(numbers(fix, *COVARIANCE, 'score')).all()


def test_exact_ranges_give_a_positive_definite_covariance(solve):
    fix, _ = solve(LAYOUT_B, exact_ranges(LAYOUT_B, (30, 40)))
    xx, xy, yy = numbers(fix, *COVARIANCE)
    assert 0 < xx < np.inf
    assert 0 < xx * yy - xy**2 < np.inf


def test_utm_sized_coordinates_lose_nothing(solve):
    shift = np.array([500000, 5600000])
    near, _ = solve(LAYOUT_B, RANGES_B)
    far, _ = solve({name: shift + place for name, place in LAYOUT_B.items()}, RANGES_B)
    assert_at(far, shift + numbers(near, 'x', 'y'), within=1e-3)
    assert numbers(far, *COVARIANCE) == pytest.approx(numbers(near, *COVARIANCE), rel=1e-3)


def test_millimetres_give_a_hint_and_blame_no_anchor(solve):
    in_millimetres = {anchor: value * 1000 for anchor, value in RANGES_B.items()}
    fix, summary = solve(LAYOUT_B, in_millimetres)
    assert (fix['status'], fix['x'], fix['rejected']) == ('no_fix', '', '')
    assert 'millimetres' in summary
    assert '--unit' in summary
    assert 'suspect' not in summary
    assert_at(solve(LAYOUT_B, in_millimetres, '--unit', 'mm')[0], (30, 40))


def test_anchors_in_a_line_are_ambiguous(solve):
    fix, _ = solve(named((0, 0), (30, 0), (60, 0)), {'A1': 50, 'A2': 40, 'A3': 50})
    assert_at(fix, (30, np.copysign(40, float(fix['y']))), 'ambiguous')


def test_anchors_in_a_plane_are_ambiguous_until_the_side_is_given(solve):
    anchors = named((0, 0, 2), (6, 0, 2), (6, 8, 2), (0, 8, 2))
    ranges = dict.fromkeys(anchors, 13)
    fix, _ = solve(anchors, ranges)
    assert_at(fix, (3, 4, 14 if float(fix['z']) > 2 else -10), 'ambiguous')
    assert_at(solve(anchors, ranges, '--side', 'above')[0], (3, 4, 14))
    assert_at(solve(anchors, ranges, '--side', 'below')[0], (3, 4, -10))


def test_a_known_height(solve):
    anchors = named((0, 0, 0), (10, 0, 0), (0, 10, 0))
    fix, _ = solve(anchors, {'A1': 13, 'A2': 14.457, 'A3': 13.748}, '--height', -12)
    assert_at(fix, (3, 4, -12))


@pytest.mark.parametrize(
    ('heard', 'status'), [(1, 'no_fix'), (2, 'ambiguous'), (3, 'ok'), (5, 'ok'), (40, 'ok')]
)
def test_how_many_anchors_are_heard(solve, heard, status):
    anchors = named(*LAYOUT_B.values(), *np.random.default_rng(0).uniform(-50, 150, (34, 2)))
    fix, _ = solve(anchors, dict(list(exact_ranges(anchors, (30, 40)).items())[:heard]))
    assert fix['status'] == status
    if status == 'ok':
        assert_at(fix, (30, 40))
    if status == 'no_fix':
        assert fix['reason']


def test_three_anchors_that_disagree_blame_no_link(solve):
    anchors = named((0, 0), (100, 0), (100, 100))
    fix, _ = solve(anchors, {'A1': 50, 'A2': 140.623, 'A3': 92.195})
    assert (fix['corrupted'], fix['rejected']) == ('1', '')


def test_an_anchor_that_is_not_configured_is_named_once(solve):
    fix, summary = solve(LAYOUT_B, RANGES_B | {'stranger': 12})
    assert_at(fix, (30, 40))
    assert summary.count('stranger') == 1
    assert 'unknown anchor' in summary


def test_a_target_heard_only_by_an_unknown_anchor(locate):
    outcome = locate(LAYOUT_B, [(0, 'T', 'stranger', 5), *repeated(RANGES_B, [2, 3])])
    assert_at(outcome.fixes[-1], (30, 40))


def moving(times, start=0.0):
    return [
        (start + time, 'T', anchor, value)
        for time in times
        for anchor, value in exact_ranges(LAYOUT_B, (30 + time, 40)).items()
    ]


def test_an_anchor_that_falls_silent_is_silent_and_not_corrupted(locate):
    rows = [row for row in moving(range(40)) if row[2] != 'A2' or row[0] < 5]
    outcome = locate(LAYOUT_B, rows, '--rate', 1)
    assert_at(outcome.fixes[-1], (69, 40), within=0.1)
    assert {(fix['corrupted'], fix['rejected']) for fix in outcome.fixes} == {('0', '')}
    assert 'silent at the end  A2\n' in outcome.err


def test_the_second_lap_of_a_loop_equals_the_first(locate):
    lap = moving(range(0, 41, 2), DATE)
    outcome = locate(LAYOUT_B, lap + lap, '--rate', 0.5)
    assert outcome.fixes == 2 * locate(LAYOUT_B, lap, '--rate', 0.5).fixes
    assert 'in 2 laps' in outcome.err


def test_a_late_row_a_stamp_years_ahead_and_stamps_of_zero(locate):
    rows = moving(np.arange(20) / 5, DATE)
    clean = locate(LAYOUT_B, rows).fixes
    rows.insert(35, rows.pop(29))
    rows.insert(60, (DATE + 1e8, 'T', 'A1', 50))
    for index in (3, 10):
        rows[index] = (0, *rows[index][1:])
    outcome = locate(LAYOUT_B, rows)
    assert outcome.fixes == clean
    assert 'stamped 0' in outcome.err
    assert 'dropped: 1 stray stamp' in outcome.err
