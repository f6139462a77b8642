import numpy as np
import pytest

from rangefix import Anchors, InputError, Measurements
from rangefix.calibration.fit import fit_model
from rangefix.calibration.settings import CalibrationSettings
from rangefix.files.anchors import read_anchors
from rangefix.files.logs.read import read_log
from rangefix.files.truth import read_truth
from rangefix.path_loss import LogDistance, TwoRay
from rangefix.score.true_tracks import true_positions
from rangefix.sim.recording import record
from rangefix.sim.scenes import make_scene

MAST = Anchors(['mast'], [[0, 0]])


def fit(log, anchors, truth, **settings):
    positions = true_positions(truth, log.time, log.target)
    return fit_model(log, anchors, positions, CalibrationSettings(**settings))[0]


def fit_line(distances, anchors=MAST, settings=None, **readings):
    """Fit a survey of one radio that is carried along the x axis."""
    log = Measurements(np.arange(len(distances)), 'buoy', 'mast', **readings)
    positions = np.column_stack([distances, np.zeros(len(distances))])
    return fit_model(log, anchors, positions, CalibrationSettings(**settings or {}))[0]


def centred(values):
    return np.array(values) - np.mean(values)


def test_rssi_curve_offsets_and_spreads_are_recovered_despite_corruption(caplog):
    scene = make_scene(signal='rssi', path_loss='log-distance', target_count=24, shadowing=3.0)
    log, truth = record(scene, 120)
    model = fit(log, scene.anchors, truth, path_loss='log-distance').rssi
    assert model.path_loss.exponent == pytest.approx(3.0, abs=0.15)
    assert model.shadowing_db == pytest.approx(3.0, abs=0.5)
    assert model.fading_db == pytest.approx(2.0, abs=0.4)
    offsets = [model.anchor_offset_db[anchor] for anchor in scene.anchors.ids]
    assert offsets == pytest.approx(centred(scene.channel.anchor_offset_db), abs=1.2)
    offsets = [model.target_offset_db[target] for target in scene.targets]
    assert np.corrcoef(offsets, scene.channel.target_offset_db)[0, 1] > 0.8
    assert not caplog.messages


def test_radios_that_are_alike_get_next_to_no_offset():
    scene = make_scene(signal='rssi', radio_offset=0.0, shadowing=4.0, corrupted_share=0.0)
    log, truth = record(scene, 30)
    model = fit(log, scene.anchors, truth).rssi
    # Unshrunk, the mean of eight links would scatter by 1.4 dB.
    assert np.std([*model.anchor_offset_db.values(), *model.target_offset_db.values()]) < 0.7


def test_lost_weak_packets_do_not_flatten_the_curve():
    rng = np.random.default_rng(0)
    distances = rng.uniform(5, 250, 6000)
    rssi = (LogDistance(-37.0, 3.0).rssi_dbm(distances) + rng.normal(0, 6, 6000)).round()
    distances, rssi = distances[rssi >= -97], rssi[rssi >= -97]
    assert -np.polyfit(np.log10(distances), rssi, 1)[0] / 10 < 2.3

    model = fit_line(distances, rssi=rssi).rssi
    far = np.array([200.0])
    assert model.sensitivity_dbm == -97
    assert model.path_loss.rssi_dbm(far) == pytest.approx(-106.0, abs=2)


@pytest.mark.parametrize('curve', [TwoRay(-34.0, 20.0), LogDistance(-40.0, 2.6)])
def test_the_right_family_is_chosen(curve):
    distances = np.geomspace(2, 100, 400)
    rssi = curve.rssi_dbm(distances) + np.random.default_rng(0).normal(0, 1, 400)
    found = fit_line(distances, rssi=rssi).rssi.path_loss
    assert type(found) is type(curve)
    assert found.rssi_dbm(distances) == pytest.approx(curve.rssi_dbm(distances), abs=0.7)


def test_a_survey_at_short_range_does_not_make_the_radio_deaf():
    distances = np.geomspace(1, 10, 100)
    assert fit_line(distances, rssi=-40 - 20 * np.log10(distances)).rssi.sensitivity_dbm == -97


@pytest.mark.parametrize('count', [10, 50])
def test_a_survey_at_one_distance_is_called_too_small(caplog, count):
    model = fit_line(np.full(count, 10.0), rssi=-60.0).rssi
    assert 'too small' in caplog.text
    assert model.path_loss.rssi_dbm(np.array([10.0])) == pytest.approx(-60, abs=0.1)


def test_rssi_that_rises_with_distance_is_called_useless(caplog):
    distances = np.geomspace(1, 100, 100)
    fit_line(distances, rssi=-80 + 10 * np.log10(distances))
    assert 'RSSI says nothing about range' in caplog.text


def test_range_scale_biases_and_noise_are_recovered_despite_corruption():
    scene = make_scene(scale=1.04, anchor_bias=1.5, noise=0.4, target_count=12)
    log, truth = record(scene, 60)
    model = fit(log, scene.anchors, truth).ranges
    assert model.scale == pytest.approx(1.04, abs=0.001)
    assert np.hypot(model.noise_m, 150 * model.noise_per_m) == pytest.approx(0.4, rel=0.15)
    whole = [model.offset_m + model.anchor_bias_m[anchor] for anchor in scene.anchors.ids]
    assert whole == pytest.approx(scene.channel.anchor_bias_m, abs=0.15)


def test_noise_that_grows_with_range_is_found():
    distances = np.geomspace(1, 2000, 3000)
    noise = np.random.default_rng(0).normal(0, np.hypot(0.2, 0.01 * distances))
    assert fit_line(distances, range=distances + noise).ranges.noise_per_m == pytest.approx(
        0.01, rel=0.2
    )


def test_height_enters_the_distances():
    high = Anchors(['mast'], [[0, 0, 13]])
    level = np.linspace(1, 30, 50)
    model = fit_line(level, high, {'height': 1.0}, range=np.hypot(level, 12)).ranges
    assert (model.scale, model.offset_m) == pytest.approx((1, 0), abs=1e-6)
    with pytest.raises(InputError, match='give --height'):
        fit_line(level, high, range=level)


@pytest.mark.parametrize(
    ('distances', 'readings', 'message'),
    [
        (np.arange(1.0, 30), {'range': 1000 * np.arange(1.0, 30)}, 'check their unit'),
        (np.arange(1.0, 30), {'range': np.arange(1.0, 30)[::-1]}, 'do not follow'),
        (np.full(3, np.nan), {'range': 5.0}, '3 have no truth'),
        (np.ones(3), {'rssi': 127.0}, '3 have an impossible value'),
        (np.ones(3), {'rssi': -195.0}, '3 have an impossible value'),
        (np.ones(3), {}, 'no range and no RSSI'),
    ],
)
def test_a_useless_survey_is_refused(distances, readings, message):
    with pytest.raises(InputError, match=message):
        fit_line(distances, **readings)


@pytest.mark.parametrize(
    ('run', 'useless'),
    [
        ('rssi-lora-ocean-link', True),
        ('rssi-lora-scrambled', True),
        ('rssi-ble-track', False),
        ('rssi-154-basement', False),
        ('rssi-zigbee-lab', False),
    ],
)
def test_only_real_surveys_that_say_little_are_warned_of(real_data, caplog, run, useless):
    log = Measurements.concatenate(list(read_log(real_data / run / 'rssi.csv')))
    fit(
        log,
        read_anchors(real_data / run / 'anchors.csv'),
        read_truth(real_data / run / 'truth.csv'),
    )
    assert [message.startswith('RSSI says') for message in caplog.messages] == [True] * useless
