"""What the rest of a marine stack gets from the localizer node."""

import importlib.util
import math
import subprocess
import sys
from pathlib import Path

import numpy as np
import pymap3d
import pytest
import yaml
from support.localizer import Trial
from support.ros import needs_ros
from support.tables import LAYOUT_B, exact_ranges

from rangefix.messages.convert import seconds
from rangefix.messages.sensors import SensorComposer

CONFIG = Path(__file__).parents[3] / 'config'
POSE = 'geometry_msgs/msg/PoseWithCovarianceStamped'
HEARD = exact_ranges(LAYOUT_B, (30, 40))

TF2_MSGS = {
    'msg/TFMessage.msg': 'geometry_msgs/TransformStamped[] transforms\n',
    'package.xml': """<package format="3">
        <name>tf2_msgs</name><version>0.0.0</version><description>For tests</description>
        <maintainer email="maintainers@example.org">rangefix maintainers</maintainer>
        <license>Apache-2.0</license><depend>geometry_msgs</depend>
        <member_of_group>rosidl_interface_packages</member_of_group>
        <export><build_type>ament_cmake</build_type></export></package>""",
    'CMakeLists.txt': """cmake_minimum_required(VERSION 3.20)
        project(tf2_msgs)
        find_package(ament_cmake REQUIRED)
        find_package(geometry_msgs REQUIRED)
        find_package(rosidl_default_generators REQUIRED)
        rosidl_generate_interfaces(tf2_msgs msg/TFMessage.msg DEPENDENCIES geometry_msgs)
        ament_package()""",
}


def test_poses_meet_the_demands_of_robot_localization_and_mavros(ros):
    (section,) = yaml.safe_load((CONFIG / 'robot_localization.yaml').read_text()).values()
    ekf = section['ros__parameters']
    trial = Trial(ros, LAYOUT_B, '-r', 'targets/rov/pose:=/mavros/vision_pose/pose_cov')
    poses = ros.listen(ekf['pose0'], POSE)
    odometry = ros.listen('targets/vessel/odometry', 'nav_msgs/msg/Odometry')
    remapped = ros.listen('/mavros/vision_pose/pose_cov', POSE)
    unsure = ros.listen('targets/mirrored/pose', POSE)
    markers = ros.listen('markers', 'visualization_msgs/msg/MarkerArray')

    def sail():
        vessel = exact_ranges(LAYOUT_B, (trial.time - 1000) * np.array([0.5, 0]) + (20, 50))
        two_links = {anchor: HEARD[anchor] for anchor in ('A1', 'A2')}
        trial.run(1, {'vessel': vessel, 'rov': HEARD | {'A3': 20}, 'mirrored': two_links})
        return len(poses) > 12 and odometry and remapped

    ros.until(sail, 'poses')
    assert not unsure
    stamps = [seconds(pose.header.stamp) for pose in poses]
    assert stamps[0] > 0 and min(np.diff(stamps)) > 0
    for pose in [*poses, *odometry, *remapped]:
        assert pose.header.frame_id == ekf['world_frame'] and pose.pose.pose.orientation.w == 1
        assert np.linalg.eigvalsh(np.reshape(pose.pose.covariance, (6, 6))).min() > 1e-9
    assert ekf['pose0_config'] == [True, True] + [False] * 13
    assert odometry[-1].child_frame_id == 'targets/vessel'
    assert odometry[-1].twist.twist.linear.x == pytest.approx(0.5, abs=0.2)

    drawn = {(marker.ns, marker.text): marker for marker in markers[-1].markers}
    assert {('labels', 'A1'), ('labels', 'vessel'), ('ellipses', '')} <= set(drawn)
    ends = [(point.x, point.y) for point in drawn['rejected links', ''].points]
    assert np.allclose(ends, [(30, 40), LAYOUT_B['A3']], atol=0.5)

    assert trial.set({'publish_ambiguous': True}).successful
    ros.until(lambda: sail() and unsure, 'an ambiguous pose, once asked for')


def test_geodetic_anchors_bring_nav_sat_fixes_right_to_a_centimetre_across_the_date_line(ros):
    places = {'A': (-17.0, 179.95), 'B': (-17.0, -179.95), 'C': (-16.92, 180.0), 'D': (-17.05, 180)}
    in_space = {name: pymap3d.geodetic2ecef(*place, 0) for name, place in places.items()}
    buoy = (-16.98, -179.98)
    heard = {'buoy': exact_ranges(in_space, pymap3d.geodetic2ecef(*buoy, 0))}
    as_on_a_chart = {'anchors.geodetic': True, 'anchors.A.position': ['17° S', "179° 57.0' E"]}
    trial = Trial(ros, places, noise=0.01, learn=False, **as_on_a_chart)
    fixes = ros.listen('targets/buoy/fix', 'sensor_msgs/msg/NavSatFix')
    ros.until(lambda: trial.run(1, heard, noise=0) and fixes, 'a NavSatFix')

    for fix in (fixes[-1], trial.messages[-1].fixes[0]):
        error = pymap3d.geodetic2enu(fix.latitude, fix.longitude, fix.altitude, *buoy, 0)
        assert np.linalg.norm(error) < 0.01
    assert (fixes[-1].status.status, fixes[-1].position_covariance_type) == (0, 3)

    assert trial.set({'anchors.A.position': [-17.001, 179.95]}).successful
    assert ros.get_parameter('/localizer', 'anchors.datum') == [-17.0, 179.95, 0]
    assert 'not a latitude' in trial.set({'anchors.B.position': ['north', '0']}).reason


@pytest.fixture
def tf_environment(request):
    """A command prefix under which tf2_msgs can be imported. The ROS 2 wheels lack it."""
    if importlib.util.find_spec('tf2_msgs'):
        return []
    workspace = request.config.cache.mkdir(f'tf2_msgs-{sys.implementation.cache_tag}')
    if not (workspace / 'built').exists():
        for name, text in TF2_MSGS.items():
            (workspace / 'src' / name).parent.mkdir(parents=True, exist_ok=True)
            (workspace / 'src' / name).write_text(text)
        build = ['colcon', 'build', '--paths', 'src', '--cmake-args', '-DBUILD_TESTING=OFF']
        subprocess.run(build, cwd=workspace, check=True)
        (workspace / 'built').touch()
    return ['bash', '-c', 'source "$0" && exec "$@"', str(workspace / 'install/local_setup.bash')]


LISTEN_TO_TF = """
import rclpy
from tf2_msgs.msg import TFMessage

def show(message):
    for t in message.transforms:
        shift = t.transform.translation
        print('transform', t.header.frame_id, t.child_frame_id, round(shift.x), round(shift.y))
    if len(message.transforms) == 2:
        raise SystemExit

rclpy.init()
node = rclpy.create_node('listener')
node.create_subscription(TFMessage, '/tf', show, 10)
rclpy.spin(node)
"""


@needs_ros
def test_tf(tf_environment, ros):
    from rangefix.nodes.common.base import message_type

    listener = ros.run([*tf_environment, sys.executable, '-c', LISTEN_TO_TF])
    ros.prefix = tf_environment
    trial = Trial(ros, publish_tf=True, **{'targets.7.odometry_topic': 'odom'})
    compose = SensorComposer(message_type)
    odometry = ros.publisher('odom', 'nav_msgs/msg/Odometry')

    def circle():
        """About the odometry's origin, at (30, 40). Its frame is turned by a right angle."""
        angle = (trial.time - 1000) / 8
        x, y = 20 * np.cos(angle), 20 * np.sin(angle)
        odometry.publish(compose.reckoning(trial.time + 1, 'boat', (y, -x), angle))
        trial.run(1, {'7': exact_ranges(LAYOUT_B, (30 + x, 40 + y))}, noise=0.001)
        return listener.poll() == 0

    ros.until(circle, 'both transforms')
    *_, own, odom = (line.split()[1:] for line in listener.output.splitlines() if 'map' in line)
    assert own[:2] == ['map', 'targets/id_7'] and odom[:2] == ['map', 'boat/odom']
    assert math.dist(map(int, own[2:]), (30, 40)) == pytest.approx(20, abs=1)
    assert math.dist(map(int, odom[2:]), (30, 40)) < 2
