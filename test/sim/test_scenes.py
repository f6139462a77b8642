from dataclasses import asdict

import numpy as np
import pytest

from rangefix import InputError
from rangefix.model import CC2538_DEFAULTS
from rangefix.score.fix_table import stretches
from rangefix.score.true_tracks import true_positions
from rangefix.sim.channel import LOG_DISTANCE, two_ray_gain_db
from rangefix.sim.recording import record
from rangefix.sim.scenes import make_scene
from rangefix.sim.settings import SceneSettings

PERFECT = {'noise': 0.0, 'outliers': 0.0, 'corrupted_share': 0.0, 'loss': 0.0}
STEADY_RSSI = {**PERFECT, 'signal': 'rssi', 'shadowing': 0.0, 'fading': 0.0, 'radio_offset': 0.0}


def run(seconds, scene='sea', seed=0, **options):
    """Return the scene, its log and truth, and each row's anchor number and true distance."""
    scene = make_scene(scene, seed, **options)
    log, truth = record(scene, seconds)
    anchor = np.array([scene.anchors.ids.index(name) for name in log.anchor])
    offsets = true_positions(truth, log.time, log.target) - scene.anchors.positions[anchor]
    return scene, log, truth, anchor, np.linalg.norm(offsets, axis=1)


@pytest.mark.parametrize('name', ['sea', 'paper-2'])
def test_a_seed_decides_the_run(name):
    first, again, other = (record(make_scene(name, seed), 3)[0].range for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first[:20], other[:20])


def test_rows_come_in_time_order_within_their_step():
    scene = make_scene(**asdict(SceneSettings(packet_rate=4.0)))
    for number in range(1, 5):
        time, rows, _ = scene.step()
        assert time == number / 4
        assert np.all(np.diff([time - 0.25, *rows.time, time]) >= 0)


def test_perfect_ranges_are_the_distances_in_the_interpolated_truth():
    _, log, _, _, distance = run(20, packet_rate=0.5, **PERFECT)
    assert len(log) == 10 * 8 * 8
    assert log.range == pytest.approx(distance, abs=1e-5)


def test_noise_scale_and_biases_are_as_asked():
    scene, log, _, anchor, distance = run(
        60, **{**PERFECT, 'noise': 0.3}, scale=1.05, anchor_bias=2
    )
    errors = log.range - 1.05 * distance - scene.channel.anchor_bias_m[anchor]
    assert abs(errors.mean()) < 0.02
    assert errors.std() == pytest.approx(0.3, rel=0.05)
    assert scene.channel.anchor_bias_m.std() > 0.5


def test_links_lose_30_to_60_percent_in_bursts():
    scene = make_scene(target_count=1, anchor_count=40)
    heard = np.array([np.isin(scene.anchors.ids, scene.step()[1].anchor) for _ in range(1200)])
    loss = 1 - heard.mean(axis=0)
    assert 0.24 < loss.min() < 0.35
    assert 0.55 < loss.max() < 0.66
    assert np.mean(~heard[1:][~heard[:-1]]) > loss.mean() + 0.2


def test_the_fleet_moves_as_its_names_say_and_never_leaves():
    scene = make_scene(packet_rate=0.02)
    track = np.array([scene.step().truth.position for _ in range(400)])
    roaming = dict(zip(scene.targets, np.ptp(track, axis=0).max(axis=1), strict=True))
    assert roaming['buoy1'] < 5 < 50 < roaming['drifter1'] < 100 < roaming['vessel1']
    assert np.linalg.norm(track, axis=2).max() < 170


def test_waves_move_a_buoy_by_their_height():
    calm, rough = (record(make_scene(wave_height=h, packet_rate=5), 6)[1] for h in (0.0, 2.0))
    assert np.linalg.norm(rough.position - calm.position, axis=1).max() == pytest.approx(
        1, abs=0.01
    )


@pytest.mark.parametrize('seed', range(5))
def test_the_first_spells_are_over_in_time_for_a_short_demo(seed):
    _, truth = record(make_scene('sea', seed), 36)
    corrupted = truth.corrupted.reshape(-1, 8)
    spells = [spell for target in corrupted.T for spell in stretches(target)]
    assert len(spells) == 2
    assert all(7 <= start <= 10 and 21 <= end <= 27 for start, end in spells)


def test_exactly_the_corrupted_targets_have_bad_links():
    scene = make_scene(**{**PERFECT, 'corrupted_share': 0.5}, bad_links=3)
    most = 0
    for _ in range(90):
        _, rows, truth = scene.step()
        for target, position, corrupted in zip(*vars(truth).values(), strict=True):
            excess = rows.range[rows.target == target] - np.hypot(
                *(scene.anchors.positions - position).T
            )
            assert np.count_nonzero(excess > 10) == 3 * corrupted
        most = max(most, truth.corrupted.sum())
    assert most == 4


def test_a_dragged_anchor_changes_its_own_ranges_alone():
    scene, log, _, anchor, distance = run(30, drag=25, drag_time=20, **PERFECT)
    wrong = np.abs(log.range - distance) > 1e-4
    assert set(anchor[wrong]) == {0}
    assert log.time[wrong].min() > 10
    moved = scene.true_anchor_positions(20) - scene.anchors.positions
    assert np.linalg.norm(moved) == pytest.approx(25)


def test_ranges_between_nodes_are_added_to_an_unchanged_run():
    scene = make_scene(neighbours=2, **PERFECT)
    log, truth = record(scene, 5)
    between = log[np.isin(log.anchor, scene.targets)]
    ends = [true_positions(truth, between.time, ids) for ids in (between.target, between.anchor)]
    assert len(between) == 5 * 8 * 2
    assert between.range == pytest.approx(np.linalg.norm(ends[0] - ends[1], axis=1), abs=1e-5)

    alone, together = (record(make_scene(neighbours=count), 5)[0] for count in (0, 2))
    assert np.array_equal(alone.range, together.range[~np.isin(together.anchor, scene.targets)])


def test_nothing_is_heard_beyond_reach():
    assert 80 < run(5, reach=100, **PERFECT)[1].range.max() <= 100


def test_rssi_follows_the_curve_in_whole_db_until_it_is_too_weak():
    options = {**STEADY_RSSI, 'radio_offset': 3.0}
    scene, log, _, anchor, distance = run(10, path_loss='log-distance', size=200, **options)
    own = scene.channel.target_offset_db[[list(scene.targets).index(name) for name in log.target]]
    expected = LOG_DISTANCE.rssi_dbm(distance) + scene.channel.anchor_offset_db[anchor] + own
    assert np.array_equal(log.rssi, expected.round())
    assert log.rssi.min() == -97
    assert len(log) < 0.8 * 10 * 8 * 8
    assert np.isnan(log.range).all()


def test_the_default_model_is_close_to_the_simulated_water():
    _, log, _, _, distance = run(10, **STEADY_RSSI)
    errors = log.rssi - CC2538_DEFAULTS.path_loss.rssi_dbm(distance)
    assert np.abs(errors[distance > 15]).max() < 2.5


def test_waves_fill_the_two_ray_nulls():
    distances = np.linspace(50, 80, 300)  # with antennas at 2 m, the last null is at 66 m
    assert two_ray_gain_db(distances, 2.0, 0.0).min() < -30
    assert two_ray_gain_db(distances, 2.0, 1.0).min() > -6


def test_the_first_experiment_streams_its_four_corrupted_nodes():
    _, log, truth, _, distance = run(2, 'paper-1', anchor_count=9)
    wrong = np.abs(log.range - distance) > 1e-6
    assert set(log.target[wrong]) == set(truth.target[truth.corrupted])
    assert np.count_nonzero(wrong) == 2 * 4 * 3


def test_an_experiment_names_the_options_it_ignores(caplog):
    make_scene('paper-3', noise=2.0, loss=0.1)
    assert caplog.messages == ['paper-3 is as the paper defines it, and ignores: noise']


@pytest.mark.parametrize(
    ('options', 'message'),
    [
        ({'scene': 'lake'}, 'scene must be one of sea'),
        ({'loss': 45.0}, 'loss must be a number from 0 to 1'),
        ({'signal': 'rssi', 'neighbours': 1}, 'signal must be range'),
        ({'anchor_count': 256, 'target_count': 100_000}, 'at most'),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        make_scene(**options)
