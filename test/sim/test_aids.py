import numpy as np
import pytest
from support.tables import run, save

from rangefix import InputError
from rangefix.aids import Aids
from rangefix.files.aids.depths import read_depths
from rangefix.files.aids.odometry import read_odometry
from rangefix.files.anchors import read_site
from rangefix.score.true_tracks import true_positions
from rangefix.sim.recording import record
from rangefix.sim.scenes import make_scene

PERFECT = {'noise': 0.0, 'outliers': 0.0, 'corrupted_share': 0.0, 'loss': 0.0}


def simulated(seconds, **options):
    scene, twin = make_scene(**options), make_scene(**options)
    aids = [scene.step() and scene.aids for _ in range(round(seconds / scene.period))]
    return scene, *record(twin, seconds), Aids.concatenate(aids)


def test_each_range_is_to_where_the_anchor_is_at_its_own_time():
    scene, log, truth, _ = simulated(20, swing=12.0, dive=30.0, **PERFECT)
    anchors = np.array(
        [
            scene.true_anchor_positions(time)[scene.anchors.ids.index(anchor)]
            for time, anchor in zip(log.time, log.anchor, strict=True)
        ]
    )
    distances = np.linalg.norm(true_positions(truth, log.time, log.target) - anchors, axis=1)
    np.testing.assert_allclose(log.range, distances, atol=1e-4)
    swung = np.linalg.norm(scene.true_anchor_positions(9.0) - scene.anchors.positions, axis=1)
    assert np.all((swung >= 6) & (swung <= 12))


def test_gnss_is_noisy_drops_out_and_jumps():
    scene, _, _, aids = simulated(120, swing=12.0, gnss_dropout=30.0, gnss_jump=40.0)
    true = np.array([scene.true_anchor_positions(time) for time in range(121)])
    errors = aids.anchor_positions.position.reshape(true.shape) - true
    assert np.argwhere(np.isnan(errors[..., 0])).tolist() == [[t, 0] for t in range(40, 70)]
    jumped = np.linalg.norm(errors, axis=2) > 38
    assert np.argwhere(jumped).tolist() == [[t, 7] for t in range(90, 100)]
    assert np.nanstd(errors[~jumped]) == pytest.approx(0.3, rel=0.05)


@pytest.mark.parametrize('current', [0.0, 0.5])
def test_odometry_is_the_motion_through_the_water_in_a_frame_of_its_own(current):
    scene, _, truth, aids = simulated(60, odometry=True, odometry_scale=1.1, current=current)
    poses = aids.odometry
    assert (len(poses), set(poses.target)) == (301, {'vessel1'})
    assert [*poses.position[0], poses.yaw[0]] == [0, 0, 0]
    turn = np.array([scene.true_yaws(time)[0] for time in poses.time]) - poses.yaw
    reckoned = np.diff(poses.position @ [1, 1j]) * np.exp(1j * turn[1:]) / 1.1
    unseen = np.diff(true_positions(truth, poses.time, poses.target) @ [1, 1j]) - reckoned
    assert abs(unseen.sum()) / 60 == pytest.approx(current, abs=0.01)
    assert unseen.std() < 0.01


def test_the_aids_leave_the_rest_of_the_scene_as_it_was():
    plain, aided = (simulated(10, odometry=flag)[1] for flag in (False, True))
    assert np.array_equal(plain.range, aided.range)


def test_an_option_that_would_do_nothing_is_refused():
    with pytest.raises(InputError, match='gnss_jump applies only with swing'):
        make_scene(gnss_jump=40.0)


def test_the_command_writes_them_and_removes_only_its_own(tmp_path, capsys):
    def simulate(*options):
        return run(capsys, 'simulate', '-o', tmp_path, '--duration', 4, *options)

    assert simulate('--swing', 12, '--odometry', '--dive', 20).code == 0
    assert read_site(tmp_path / 'anchors.csv').moving.position.shape == (5 * 8, 3)
    assert len(read_odometry(tmp_path / 'odometry.csv')) == 21
    depths = read_depths(tmp_path / 'depth.csv')
    assert depths.z[depths.target == 'vessel1'] == pytest.approx(-4, abs=0.4)
    assert simulate().code == 0 and not (tmp_path / 'depth.csv').exists()
    mine = save(tmp_path / 'depth.csv', 'mine')
    assert (simulate().code, simulate('--dive', 5).code, mine.read_text()) == (0, 2, 'mine')
