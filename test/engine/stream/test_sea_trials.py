import numpy as np
import pytest
from rssi_over_water import trial
from sea_trials import sail

from rangefix.sim.scenes import make_scene


@pytest.fixture(scope='module')
def calm():
    return sail(7, seconds=90, corrupted_share=0.0)[2]


@pytest.mark.parametrize('signal', ['range', 'rssi'])
def test_uncertainty_is_honest_and_corruption_is_found(signal):
    score = sail(3, seconds=120, signal=signal)[2]
    assert score.coverage >= 0.9
    assert score.ellipse_m < 4 * score.median_m
    assert score.protection_exceeded < 0.01
    assert score.identification.identified > 0.75
    assert score.identification.false_alarms < 0.03


def test_a_calibrated_model_gives_honest_ellipses():
    scores = [trial(antenna_m=0.5, spacing_m=40, seed=seed)[1] for seed in range(2)]
    assert 0.9 <= np.mean([score.coverage for score in scores]) <= 0.99


def test_a_dragged_anchor_is_named_and_costs_little(calm):
    localizer, fixes, score = sail(7, seconds=90, corrupted_share=0.0, drag=25.0)
    (suspect,) = (anchor for anchor in localizer.health().anchors if anchor.state == 'suspect')
    scene = make_scene('sea', 7, target_count=20, drag=25.0)
    assert suspect.anchor == 'A1'
    np.testing.assert_allclose(
        suspect.apparent_position, scene.true_anchor_positions(90)[0], atol=1.5
    )
    assert not any(fix.corrupted for fix in fixes if fix.time == 90)
    assert score.median_m < 1.5 * calm.median_m


def test_neighbours_help_where_anchors_are_out_of_reach():
    alone, together = (sail(7, seconds=50, reach=130.0, neighbours=n)[2] for n in (0, 4))
    assert together.median_m < 0.9 * alone.median_m
    assert together.p95_m < alone.p95_m


def test_the_first_rssi_fixes_are_about_as_good_as_the_next():
    scores = [
        [sail(seed, seconds=seconds, signal='rssi')[2].median_m for seconds in (1, 2)]
        for seed in range(6)
    ]
    first, next_too = np.mean(scores, axis=0)
    assert first < 1.15 * next_too
