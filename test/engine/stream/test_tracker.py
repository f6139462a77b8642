from itertools import groupby

import numpy as np
import pytest
from track_support import SIX, Voyage, circling, miss, on_links, scattered

from rangefix import Anchors, Localizer, Measurements, Status

HERE = (30, 40)


def straight(time):
    return 10 + 1.5 * time, 20 + 0.5 * time


def test_it_gives_the_velocity():
    fix = Voyage().run(30, {'T': straight})['T']
    np.testing.assert_allclose(fix.velocity, [1.5, 0.5, 0], atol=0.1)


def test_a_still_target_is_averaged_and_followed_once_it_darts_off():
    voyage = Voyage(noise=0.5)
    voyage.run(60, {'T': HERE})
    assert np.median([miss(step['T'], HERE) for step in voyage.history[30:]]) < 0.2
    fix = voyage.run(8, {'T': lambda time: (30 + 0.8 * (time - 60) ** 2, 40)})['T']
    assert miss(fix, (30 + 0.8 * 64, 40)) < 1.5
    assert not any(step['T'].corrupted for step in voyage.history)


def test_one_range_at_a_time_is_enough():
    voyage = Voyage()
    for turn in range(60):
        fix = voyage.run(1, {'T': straight}, heard=[SIX.ids[turn % 6]])['T']
    assert fix.status == Status.OK
    assert miss(fix, straight(60)) < 0.5


def test_it_coasts_with_a_growing_covariance_then_gives_up_and_comes_back():
    voyage = Voyage()
    voyage.run(20, {'T': straight})
    fix = voyage.run(10, {})['T']
    assert fix.status == Status.COASTING
    assert miss(fix, straight(30)) < 2
    assert np.all(np.diff([np.trace(step['T'].covariance) for step in voyage.history[19:]]) > 0)
    assert voyage.run(20, {})['T'].status == Status.NO_FIX
    assert miss(voyage.run(1, {'T': HERE})['T'], HERE) < 0.5


@pytest.mark.parametrize('elsewhere', [(80, 80), (30, 55), (-150, 300)])
def test_a_lost_track_is_reacquired(elsewhere):
    voyage = Voyage()
    voyage.run(40, {'T': HERE})
    fix = voyage.run(8, {'T': elsewhere})['T']
    assert miss(fix, elsewhere) < 1.5
    assert (fix.status, fix.corrupted) == (Status.OK, False)


@pytest.mark.parametrize('point', [(30, 15), (30, -15)])
def test_two_anchors_are_ambiguous_until_a_third_decides_and_then_the_track_does(point):
    voyage = Voyage()
    assert voyage.run(10, {'T': point}, heard=['A1', 'A2'])['T'].status == Status.AMBIGUOUS
    assert miss(voyage.run(5, {'T': point}, heard=['A1', 'A2', 'A3'])['T'], point) < 0.5
    fix = voyage.run(20, {'T': point}, heard=['A1', 'A2'])['T']
    assert fix.status == Status.OK
    assert miss(fix, point) < 0.5


def test_a_track_that_touches_the_line_of_its_anchors_is_ambiguous_again():
    def bouncing(time):
        return 40, 30 * np.cos(time / 25) ** 2

    voyage = Voyage()
    voyage.run(10, {'T': bouncing})
    assert voyage.run(60, {'T': bouncing}, heard=['A1', 'A2'])['T'].status == Status.AMBIGUOUS


def test_anchors_on_a_line_never_confirm_a_side():
    shore = Anchors(['A1', 'A2', 'A3'], [(0, 0), (5, 0), (10, 0)])
    voyage = Voyage(shore)
    voyage.run(60, {'T': lambda time: (30, 0.5 * time)})
    assert {fixes['T'].status for fixes in voyage.history[30:]} == {Status.AMBIGUOUS}


def test_a_track_that_starts_far_outside_close_anchors_soon_follows():
    def passing(time):
        return 60, 0.3 * time

    cluster = Anchors(['A1', 'A2', 'A3', 'A4'], [(0, 0), (2, 0), (2, 2), (0, 2)])
    voyage = Voyage(cluster, noise=0.02)
    assert miss(voyage.run(40, {'T': passing})['T'], passing(40)) < 1.5


def test_a_node_that_turns_corrupt_is_listed_once_keeps_its_place_and_is_cleared():
    voyage, bad = Voyage(noise=0.3), on_links(25, ('T', 'A2'), ('T', 'A4'))
    voyage.run(15, {'T': circling})
    for _ in range(30):
        heard = [anchor for anchor in SIX.ids if voyage.rng.random() > 0.4]
        fix = voyage.run(1, {'T': circling}, heard, bad)['T']
    assert set(fix.rejected) == {'A2', 'A4'}
    assert 15 < fix.corrupted_since < 20
    assert miss(fix, circling(45)) < 2
    voyage.run(10, {'T': circling})
    spells = [listed for listed, _ in groupby(step['T'].corrupted for step in voyage.history)]
    assert spells == [False, True, False]


def test_a_lone_wild_reading_lists_nobody():
    voyage = Voyage()
    voyage.run(20, {'T': HERE})
    assert miss(voyage.run(1, {'T': HERE}, error=on_links(40, ('T', 'A3')))['T'], HERE) < 0.2
    voyage.run(3, {'T': HERE})
    assert not any(step['T'].corrupted for step in voyage.history)


def test_it_learns_the_noise_scale_and_biases_and_can_start_from_them():
    def error(_, anchor, distance):
        return 0.06 * distance + 0.8 * (anchor == 'A3')

    voyage, nodes = Voyage(noise=0.3), scattered(12) | {'V': circling}
    voyage.run(40, nodes, error=error)
    model = voyage.localizer.model
    biases = model.ranges.anchor_bias_m
    assert model.ranges.scale == pytest.approx(1.06, abs=0.005)
    assert biases['A3'] - biases['A1'] == pytest.approx(0.8, abs=0.25)
    assert np.hypot(model.ranges.noise_m, 65 * model.ranges.noise_per_m) == pytest.approx(0.3, 0.2)

    primed = Voyage(noise=0.0, model=model, learn=False)
    assert miss(primed.run(2, {'T': HERE}, ['A1', 'A2', 'A3'], error)['T'], HERE) < 0.4
    assert primed.localizer.model.ranges.scale == model.ranges.scale


def test_many_targets_show_an_offset_from_the_first_fix():
    points = scattered(8)
    fixes = Voyage(noise=0.01).run(1, points, error=lambda *_: 1.0)
    assert max(miss(fixes[name], point) for name, point in points.items()) < 0.05


@pytest.mark.parametrize('pair', [['A1', 'A2'], ['A2', 'A1'], ['A2', 'A3'], ['A3', 'A4']])
def test_of_two_mirror_images_the_one_among_the_anchors_is_given(pair):
    fix = Voyage().run(1, {'T': (30, 40)}, heard=pair)['T']
    assert fix.status == 'ambiguous' and miss(fix, (30, 40)) < 1


def test_what_the_geometry_cannot_show_stays_nominal():
    huddle = Anchors('abcd', [(0, 0), (2, 0), (2, 2), (0, 2)])
    voyage = Voyage(huddle, noise=0.03)
    voyage.run(60, {'T': lambda time: (60, time / 2)})
    assert voyage.localizer.model.ranges.scale == pytest.approx(1, abs=0.015)


def test_noise_far_above_the_first_guess_is_learned():
    voyage = Voyage(noise=0.01)
    voyage.run(10, {'T': HERE})
    voyage.noise = 3.0
    fix = voyage.run(60, {'T': HERE})['T']
    ranges = voyage.localizer.model.ranges
    assert np.hypot(ranges.noise_m, 65 * ranges.noise_per_m) == pytest.approx(3, rel=0.4)
    assert not fix.corrupted


def test_a_pinned_noise_stays():
    voyage = Voyage(noise=0.1)
    voyage.localizer.settings = type(voyage.localizer.settings)(noise=2.0)
    voyage.run(10, {'T': HERE})
    assert voyage.localizer.model.ranges.noise_m == 2.0


def test_stated_sigmas_weigh_the_links():
    localizer, rng = Localizer(SIX), np.random.default_rng(0)
    sigmas = np.array([0.05, 0.05, 0.05, 8, 8, 8])
    for time in range(20):
        ranges = np.linalg.norm(SIX.positions - HERE, axis=1) + rng.normal(0, sigmas)
        localizer.add(Measurements(time, 'T', SIX.ids, ranges, sigmas))
        (fix,) = localizer.fixes(time)
    assert miss(fix, HERE) < 0.2
    assert not fix.corrupted


def test_errors_that_last_are_not_averaged_away():
    nodes, rng = scattered(30), np.random.default_rng(2)
    lasting = {(node, anchor): rng.normal(0, 0.5) for node in nodes for anchor in SIX.ids}
    fixes = Voyage(noise=0.1).run(30, nodes, error=lambda *link: lasting[link[:2]])
    gaps = {node: fix.position[:2] - nodes[node] for node, fix in fixes.items()}
    inside = [
        gap @ np.linalg.solve(fixes[node].covariance, gap) < 5.99 for node, gap in gaps.items()
    ]
    assert np.mean(inside) > 0.8


def test_two_anchors_and_neighbours_give_a_fix_and_a_corrupted_neighbour_spreads_nothing():
    nodes = {'far': (60, 130), 'N1': (20, 80), 'N2': (80, 70), 'N3': (50, 90)}
    heard = {'far': ['A3', 'A4', 'N1', 'N2', 'N3']}
    voyage = Voyage()
    fix = voyage.run(10, nodes, heard)['far']
    assert fix.status == Status.OK
    assert miss(fix, nodes['far']) < 0.5

    bad = on_links(15, ('N1', 'A1'), ('N1', 'A2'), ('far', 'N1'))
    fixes = voyage.run(15, nodes, heard, bad)
    assert [name for name, fix in fixes.items() if fix.corrupted] == ['N1']
    assert miss(fixes['far'], nodes['far']) < 0.5


def test_swapped_anchors_are_named_and_cleared_when_put_right():
    angles = np.linspace(0, 2 * np.pi, 8, endpoint=False)
    ring = Anchors('abcdefgh', 50 + 70 * np.column_stack([np.cos(angles), np.sin(angles)]))
    voyage, nodes = Voyage(ring), scattered(10)
    places = voyage.places
    places['a'], places['c'] = places['c'], places['a']
    fixes = voyage.run(12, nodes)
    assert [a.anchor for a in voyage.localizer.health().anchors if a.state != 'ok'] == ['a', 'c']
    assert 'where c should be' in voyage.anchor('a').explanation
    assert not any(fix.corrupted for fix in fixes.values())

    places['a'], places['c'] = places['c'], places['a']
    voyage.run(12, nodes)
    assert {record.state for record in voyage.localizer.health().anchors} == {'ok'}


def test_a_lone_vessel_exposes_a_mis_surveyed_anchor():
    voyage = Voyage()
    voyage.places['A2'] = np.array([100.0, 15.0])
    fix = voyage.run(70, {'V': circling})['V']
    np.testing.assert_allclose(voyage.anchor('A2').apparent_position, (100, 15), atol=1)
    assert not fix.corrupted


def test_a_lone_vessel_with_an_obstructed_link_accuses_no_anchor():
    voyage = Voyage()
    fix = voyage.run(70, {'V': circling}, error=on_links(15, ('V', 'A2')))['V']
    assert (voyage.anchor('A2').state, fix.rejected) == ('ok', ('A2',))
