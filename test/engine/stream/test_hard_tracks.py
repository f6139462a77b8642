"""Kinds of failure that users of other localizers have reported, each with its right result."""

import numpy as np
import pytest
from track_support import (
    CORNERS,
    ROOM,
    SIX,
    believed,
    located,
    miss,
    misses,
    ranged,
    sigmas,
    walk,
    walked,
)

from rangefix import Anchors, Measurements
from rangefix.model import CC2538_DEFAULTS, Model


def test_a_tag_that_reports_from_somewhere_else_each_time_is_placed_by_each_report():
    places = np.random.default_rng(1).uniform((1, 1), (9, 7), (30, 2))

    def path(time):
        return places[int(time // 45)]

    fixes, _ = located(ROOM, ranged(ROOM, 45.0 * np.arange(30), path))
    reports = [fix for fix in fixes if fix.time % 45 == 0]
    assert len(reports) == 30
    assert misses(reports, path).max() < 0.2
    assert len(believed(reports)) >= 27


def drifting(time):
    return np.array([50 + 30 * np.cos(time / 9000), 50 + 30 * np.sin(time / 9000)])


def test_a_slow_buoy_gets_a_fix_for_each_report_and_no_rows_between():
    times = 600.0 * np.arange(100)
    fixes, _ = located(SIX, ranged(SIX, times, drifting, noise=0.3))
    assert [fix.time for fix in fixes if fix.time >= 600] == times[1:].tolist()
    assert len(fixes) < len(times) + 50
    assert len(believed(fixes)) >= 99
    assert misses(fixes, drifting).max() < 30
    assert np.median(misses(fixes, drifting)) < 0.35


def test_a_slow_buoy_is_placed_as_well_from_the_start_as_a_fast_one():
    def errors(period):
        def path(time):
            return drifting(time * 600 / period)

        times = period * np.arange(8)
        fixes, _ = located(SIX, ranged(SIX, times, path, noise=0.3))
        return misses([fix for fix in fixes if fix.time in times], path)

    assert errors(600.0) == pytest.approx(errors(2.0), abs=0.06)


@pytest.mark.parametrize('rate', [1 / 60, 1 / 600, 1 / 1500])
def test_no_report_goes_unused_at_any_rate(rate):
    times = 7 + 600.0 * np.arange(30)
    fixes, _ = located(SIX, ranged(SIX, times, drifting, noise=0.3), rate=rate)
    due = set(np.ceil(times * rate).astype(int).tolist())
    after_reports = [fix for fix in fixes if round(fix.time * rate) in due]
    assert len(after_reports) == len(due)
    assert misses(after_reports, drifting).max() < 3
    assert len(fixes) >= (times[-1] - times[1]) * rate


def test_a_creeping_tag_is_not_taken_for_noise():
    angles = np.linspace(0, 2 * np.pi, 6, endpoint=False)
    ring = Anchors(
        'abcdef', np.column_stack([6 * np.cos(angles), 6 * np.sin(angles), [0.4, 3] * 3])
    )

    def path(time):
        return np.array([0.004 * time - 1, 1, 1])

    log = ranged(ring, np.arange(400.0), path, noise=0.02)
    fixes, localizer = located(ring, log[np.random.default_rng(1).random(len(log)) > 0.45], rate=1)
    assert np.median(sigmas(fixes[50:], path)) < 3**0.5  # 1σ on each axis
    ranges = localizer.model.ranges
    assert np.hypot(ranges.noise_m, 6 * ranges.noise_per_m) == pytest.approx(0.02, rel=0.2)


def test_a_speedboat_is_followed_by_anchors_that_take_turns():
    def path(time):
        return np.array([50 + 100 * np.cos(time / 4), 50 + 100 * np.sin(time / 4)])

    log = ranged(SIX, np.arange(600) / 6, path, noise=0.1)
    rows = np.arange(len(log))
    fixes, _ = located(SIX, log[rows // 6 % 6 == rows % 6])
    assert misses(fixes[40:-1], path).max() < 3


def test_a_link_that_is_obstructed_on_and_off_from_the_start_is_blamed_and_teaches_nothing():
    along = np.linspace(-150, 150, 6)
    bay = Anchors('abcdef', np.column_stack([along, along**2 / 400]))

    def path(time):
        return np.array([time / 3 - 40, 150])

    log = ranged(bay, np.arange(240.0), path, noise=0.5)
    log.range += 15 * ((log.anchor == 'b') & (log.time % 60 < 40))
    fixes, localizer = located(bay, log, rate=1)
    assert sigmas(believed(fixes), path).max() < 5
    assert {fix.rejected for fix in fixes if 5 < fix.time % 60 < 40} == {('b',)}
    assert abs(localizer.model.ranges.anchor_bias_m['b']) < 0.3


def test_a_vast_offset_is_learned_and_nothing_is_ok_until_then():
    log = walked(40)
    log.range += 20
    fixes, localizer = located(ROOM, log)
    assert misses(believed(fixes), walk).max() < 1.5
    assert len(believed(fixes[-30:])) == 30
    assert misses(fixes[-30:], walk).max() < 0.25
    assert localizer.model.ranges.offset_m == pytest.approx(20, abs=0.3)


def test_a_tag_that_reads_long_on_all_its_links_has_its_own_offset_learned():
    logs = [walked(20, path=lambda t, n=n: walk(t, n), target=f'T{n}', seed=n) for n in range(4)]
    logs[0].range += 0.7
    fixes = located(ROOM, *logs)[0][80:]
    assert misses([fix for fix in fixes if fix.target == 'T0'], walk).max() < 0.2
    assert not any(fix.corrupted for fix in fixes)


@pytest.mark.parametrize('seed', range(6))
def test_a_tag_under_nearly_level_anchors_is_on_the_floor_or_ambiguous(seed):
    rng = np.random.default_rng(seed)
    ceiling = Anchors('abcd', np.column_stack([CORNERS, rng.uniform(2.4, 2.7, 4)]))
    log = walked(20, ceiling, lambda time: [*walk(time), 0], seed=seed)
    log.range += np.tile(rng.uniform(-0.1, 0.1, 4), len(log) // 4)
    fixes, _ = located(ceiling, log)
    assert [fix.time for fix in believed(fixes) if abs(fix.position[2]) > 1] == []
    assert np.median(misses(fixes, walk)) < 0.35


def test_a_stuck_link_is_dropped_and_named(caplog):
    three = Anchors('abc', CORNERS[:3])
    log = walked(30, three)
    stuck = np.flatnonzero((log.anchor == 'c') & (log.time >= 10))
    log.range[stuck] = log.range[stuck[0]]
    fixes = located(three, log)[0][24:]
    assert misses(fixes, walk).max() < 0.4
    assert {fix.rejected for fix in fixes} == {('c',)}
    assert caplog.text.count("between 'T' and 'c' repeats") == 1


def test_two_tags_that_share_an_id_are_said_to():
    other = ranged(ROOM, np.arange(300) / 10 + 0.05, lambda time: walk(time, 2.5), seed=1)
    fixes = located(ROOM, walked(30), other)[0][20:]
    assert not believed(fixes)
    assert np.mean(['half of its readings fit no track' in fix.reason for fix in fixes]) > 0.9


def test_rssi_of_zero_is_not_heard_and_that_is_said(caplog):
    log = ranged(SIX, np.arange(30.0), lambda _: (30, 40), noise=0.0)
    rssi = CC2538_DEFAULTS.path_loss.rssi_dbm(log.range)
    logs = Measurements(log.time, 'T', log.anchor, rssi=rssi * (log.anchor != 'A3'))
    fixes, localizer = located(SIX, logs, model=Model(rssi=CC2538_DEFAULTS))
    assert miss(fixes[-1], (30, 40)) < 5
    assert not any(fix.corrupted for fix in fixes)
    assert localizer.health().dropped == {'RSSI of 0': 30}
    assert caplog.text.count('an RSSI of 0 is taken as not heard') == 1


def test_ranges_in_feet_give_no_ok_fix_but_a_hint():
    log = walked(20)
    log.range /= 0.3048
    fixes, _ = located(ROOM, log)
    assert not believed(fixes)
    assert 'feet' in fixes[-1].reason


def test_a_point_in_the_plane_of_three_anchors_is_reached():
    three, point = Anchors('abc', [(0, 0, 0), (10, 0, 1), (0, 10, 2)]), np.array([3, 4, 1.1])
    fixes, _ = located(three, walked(3, three, lambda _: point, noise=0.0))
    assert misses(fixes, lambda _: point).max() < 0.05


def test_one_round_of_nonsense_does_not_move_a_steady_track():
    def path(time):
        return (2, 2) if time == 15 else walk(time)

    fixes, _ = located(ROOM, walked(20, path=path))
    assert misses(fixes, walk).max() < 0.25
