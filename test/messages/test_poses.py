import re
from dataclasses import replace

import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st
from pytest import approx
from scipy.spatial.transform import Rotation

from rangefix import Fix, Status
from rangefix.files.bags.typestores import own_typestore
from rangefix.messages.poses import PoseComposer, target_name

COMPOSER = PoseComposer(own_typestore().types.__getitem__)
UNTRACKED = Fix(
    time=5.0,
    target='T',
    status=Status.OK,
    position=np.array([1.0, 2.0, 0.0]),
    covariance=np.array([[4.0, 1.0], [1.0, 9.0]]),
    velocity=np.full(3, np.nan),
    velocity_covariance=np.full((2, 2), np.nan),
)


def test_released_topic_names_never_change():
    assert [target_name(t) for t in ('buoy_1', '12', '0012.4b00.060d.b21a', 'buoy-1')] == [
        'targets/buoy_1',
        'targets/id_12',
        'targets/id_0012_4b00_060d_b21a',
        'targets/id_buoy_1__65f07dba',
    ]


@given(st.sets(st.text('id_.1-é/', min_size=1, max_size=6) | st.text(min_size=1), max_size=50))
@example({'1', 'id_1', '1.', '.1', 'a.b', 'a_b', 'a-b', 'id_a_b', 'a..b', 'id', '-', '~', 'a\n'})
def test_ids_become_valid_and_distinct_names(targets):
    names = {target_name(target) for target in targets}
    assert len(names) == len(targets)
    assert all(re.fullmatch('targets/[A-Za-z][A-Za-z0-9_]*', name) for name in names)


def test_the_covariance_lies_where_rep_103_puts_it():
    covariance = COMPOSER.pose(UNTRACKED).pose.covariance
    assert covariance[[0, 1, 6, 7]].tolist() == [4, 1, 1, 9]
    assert np.count_nonzero(covariance) == 8 and covariance[::7].min() > 0


def test_an_unsolved_z_does_not_swamp_the_one_error_that_ardupilot_takes():
    sharp = replace(UNTRACKED, covariance=np.diag([0.03, 0.01]))
    for message in (COMPOSER.pose(sharp), COMPOSER.odometry(sharp)):
        assert message.pose.covariance[[0, 7, 14]].tolist() == [0.03, 0.01, 0.01]
    assert COMPOSER.pose(UNTRACKED).pose.covariance[14] == 1
    solved = replace(UNTRACKED, covariance=np.diag([0.03, 0.01, 7]))
    assert COMPOSER.pose(solved).pose.covariance[14] == 7


def test_an_unknown_velocity_is_finite_and_worth_nothing():
    twist = COMPOSER.odometry(UNTRACKED).twist
    assert twist.twist.linear.x == 0 and twist.covariance[::7].min() >= 1e4


def test_a_nav_sat_fix_without_a_place_says_no_fix():
    message = COMPOSER.nav_sat_fix(UNTRACKED, None)
    assert message.status.status == -1 and np.isnan(message.latitude)


HEADED = replace(
    UNTRACKED,
    velocity=np.array([0.0, 2.0, 0.0]),
    velocity_covariance=np.diag([0.25, 1.0]),
    yaw=np.pi / 2,
    yaw_variance=0.01,
    odometry_pose=(10.0, -3.0, 0.4),
)


def rotation_of(quaternion):
    return Rotation.from_quat([getattr(quaternion, part) for part in 'xyzw'])


def test_with_a_heading_the_twist_is_in_the_child_frame():
    message = COMPOSER.odometry(HEADED)
    assert rotation_of(message.pose.pose.orientation).as_rotvec() == approx([0, 0, np.pi / 2])
    assert message.pose.covariance[35] == 0.01
    assert (message.twist.twist.linear.x, message.twist.twist.linear.y) == approx((2, 0))
    assert message.twist.covariance[[0, 7]] == approx([1, 0.25 + 2**2 * 0.01])


def test_map_to_odom_puts_the_odometrys_pose_on_the_fix():
    deep = replace(HEADED, position=np.array([1.0, 2.0, -8.0]), covariance=np.eye(3))
    for fix, base_z in ((HEADED, -5), (deep, -8), (replace(deep, covariance=np.eye(2)), -8)):
        message = COMPOSER.odom_transform(fix, 'odom', -5.0)
        turn, shift = rotation_of(message.transform.rotation), message.transform.translation
        assert np.add(turn.apply([10, -3, -5]), [shift.x, shift.y, shift.z]) == approx(
            [1, 2, base_z]
        )
        assert turn.as_rotvec()[2] + 0.4 == approx(np.pi / 2)
        assert (message.header.frame_id, message.child_frame_id) == ('map', 'odom')
    assert COMPOSER.odom_transform(replace(HEADED, yaw=np.nan), 'odom', 0.0) is None
