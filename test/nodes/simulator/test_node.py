import signal
import time
from dataclasses import fields
from pathlib import Path

import numpy as np
import pymap3d
import pytest
import yaml

from rangefix import Localizer, Settings
from rangefix.engine.stream.replay import replay
from rangefix.messages.convert import fixes_of, measurements_of, seconds
from rangefix.nodes.localizer.interface import LocalizerSettings
from rangefix.sim.recording import record
from rangefix.sim.scenes import make_scene
from rangefix.sim.settings import SceneSettings

CONFIG = Path(__file__).parents[3] / 'config'


def test_the_simulated_system_gives_the_fixes_of_an_offline_run(ros):
    messages = ros.listen('fixes', 'rangefix_ros/msg/FixArray')
    truths = ros.listen('ground_truth', 'rangefix_ros/msg/GroundTruthArray')
    shipped = ('--params-file', str(CONFIG / 'simulation.yaml'))
    own = {'localizer': 'localizer', 'publish_clock': True, 'speed': 20}
    ros.start('localizer', {'use_sim_time': True}, *shipped)
    ros.meet('localizer')
    ros.start('simulator', own, *shipped)
    ros.until(lambda: messages and seconds(messages[-1].header.stamp) >= 12, '12 s of fixes')

    scene = make_scene()
    log, _ = record(scene, 12)
    offline = [fix for step in replay(Localizer(scene.anchors), [log]) for fix in step]
    live = [fix for message in list(messages) for fix in fixes_of(message) if fix.time <= 12]
    assert [(fix.time, fix.target, fix.status, fix.rejected) for fix in live] == [
        (fix.time, fix.target, fix.status, fix.rejected) for fix in offline
    ]
    np.testing.assert_allclose([f.position for f in live], [f.position for f in offline], atol=1e-6)

    # The simulator waits for the localizer alone, so another listener may join in later.
    first = ros.until(lambda: truths, 'the truth')[0]
    time_s = seconds(first.header.stamp)
    _, truth = record(make_scene(), time_s)
    published = [(entry.position.x, entry.position.y) for entry in first.targets]
    np.testing.assert_array_equal(published, truth.position[truth.time == time_s])


def test_alone_and_in_real_time_it_has_a_topic_for_each_anchor(ros):
    ros.start('simulator', {'scene': 'paper-1', 'anchor_count': 6, 'packet_rate': 5})
    messages = ros.listen('ranges/A2', 'rangefix_ros/msg/RangeArray')
    rows = measurements_of(*ros.until(lambda: messages[:], 'readings'))
    assert set(rows.anchor) == {'A2'} and np.all(abs(rows.time - time.time() + 30) <= 30)


def test_ctrl_c_while_a_node_is_still_starting_is_clean_too(ros):
    process = ros.start('simulator')
    ros.until(lambda: 'numpy' in Path(f'/proc/{process.pid}/maps').read_text(), 'its imports')
    assert process.stop(signal.SIGINT) == 0 and 'Traceback' not in process.output


@pytest.mark.parametrize(
    ('file', 'node', 'kinds'),
    [
        ('localizer.yaml', 'localizer', (Settings, LocalizerSettings)),
        ('simulation.yaml', 'simulator', (SceneSettings,)),
    ],
)
def test_the_parameter_files_show_the_true_defaults(file, node, kinds):
    defaults = {field.name: field.default for kind in kinds for field in fields(kind)}
    shown = yaml.safe_load((CONFIG / file).read_text())[f'/**/{node}']['ros__parameters']
    for name, value in shown.items():
        assert (tuple(value) if isinstance(value, list) else value) == defaults[name]


def test_it_publishes_gnss_odometry_and_pressure(ros):
    options = {'swing': 12.0, 'gnss_dropout': 9.0, 'odometry': True, 'dive': 20.0}
    ros.start('simulator', {'publish_clock': True, 'speed': 20, 'target_count': 1, **options})
    gnss = ros.listen('gnss/A1', 'sensor_msgs/msg/NavSatFix')
    poses = ros.listen('vessel1/odom', 'nav_msgs/msg/Odometry')
    pressures = ros.listen('vessel1/pressure', 'sensor_msgs/msg/FluidPressure')
    ros.until(lambda: poses and pressures and any(m.status.status == 0 for m in gnss), 'all three')
    fix = next(message for message in gnss if message.status.status == 0)
    true = make_scene(**options).true_anchor_positions(seconds(fix.header.stamp))[0]
    place = pymap3d.geodetic2enu(fix.latitude, fix.longitude, fix.altitude, 54.1, -10.5, 0)
    assert place == pytest.approx(true, abs=1.5)
    assert poses[0].header.frame_id == 'vessel1/odom'
    assert 1.35e5 < pressures[0].fluid_pressure < 3.1e5
