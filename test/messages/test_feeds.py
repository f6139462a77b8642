import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.bags import header, standard
from support.feeds import nav_sat_fix, odometry, pressure

from rangefix import InputError
from rangefix.messages.feeds import Feed, FeedReader
from rangefix.water import Water


def read(kind, message, offset=(0, 0, 0), **water):
    reader = FeedReader(Feed(kind, 'A', '/a', offset), message.__msgtype__)
    return reader.read(message, 99.0, Water(**water))


@pytest.mark.parametrize(
    'message',
    [nav_sat_fix(1, 54, 10, status=-1), nav_sat_fix(1, math.nan, 10), nav_sat_fix(1, 91, 10)],
)
def test_a_nav_sat_fix_without_a_fix_is_no_position(message):
    assert read('position', message) is None


def test_without_an_orientation_only_the_offsets_z_applies_and_the_rest_is_doubt():
    sample = read('position', nav_sat_fix(1, 54, 10, 50, variance=0.25), (1, 1, -3))
    assert (sample.x, sample.y, sample.z) == (54, 10, 47)
    assert sample.sigma == pytest.approx(math.sqrt(0.25 + 1))
    for message in (
        odometry(1, (5, 6, 7), orientation={}),
        odometry(1, (5, 6, 7), variances=[0, 0, 0, 99999, 99999, 99999]),
    ):
        sample = read('position', message, (1, 1, -3))
        assert (sample.x, sample.y, sample.z) == (5, 6, 4) and math.isnan(sample.sigma)


def test_the_offset_turns_with_the_anchor():
    turn = Rotation.from_euler('ZYX', [2.0, 0.2, -0.3])
    message = odometry(1, (5, 6, 7), orientation=dict(zip('xyzw', turn.as_quat(), strict=True)))
    sample = read('position', message, (2, 1, -3))
    np.testing.assert_allclose(sample[1:4], np.add((5, 6, 7), turn.apply((2, 1, -3))))
    assert read('odometry', message).yaw == pytest.approx(2.0)


def test_depth_comes_from_a_pressure_a_pose_or_a_point():
    assert read('depth', pressure(1, 201_843)).z == pytest.approx(-10, abs=1e-3)
    fresh = {'water_density': 1000, 'surface_pressure': 0}
    assert read('depth', pressure(1, 98_066.5), **fresh).z == pytest.approx(-10)
    make = standard().make
    pose = make('geometry_msgs/msg/PoseStamped', header=header(0), pose={'position': {'z': -4}})
    assert read('depth', pose)[:4:3] == (99, -4)
    assert read('depth', make('geometry_msgs/msg/PointStamped', point={'z': -4})).z == -4


def test_what_is_no_number_is_no_sample():
    assert read('depth', pressure(1, math.inf)) is None
    assert read('odometry', odometry(1, (math.nan, 0))) is None
    assert read('odometry', odometry(1, (0, 0), orientation={})) is None


def test_a_wrong_type_is_named():
    with pytest.raises(InputError, match='FluidPressure gives no odometry; these do: Odometry'):
        read('odometry', pressure(1, 0))
