import math

import numpy as np
import pytest
from support.tables import save, save_rows

from rangefix import InputError
from rangefix.aids import Odometry
from rangefix.files.aids.odometry import read_odometry
from rangefix.files.aids.write import write_odometry


def test_written_odometry_reads_back_in_time_order(tmp_path):
    write_odometry(Odometry([2, 1], ['=a', '007'], [[1, 2], [3, 4]], [0.5, -3]), tmp_path / 'o.csv')
    back = read_odometry(tmp_path / 'o.csv')
    assert back.target.tolist() == ['007', '=a'] and back.yaw.tolist() == [-3, 0.5]
    assert back.position.tolist() == [[3, 4], [1, 2]]


@pytest.mark.parametrize(
    ('header', 'cell'),
    [
        ('theta', '0.5235988'),
        ('yaw_deg', '30'),
        ('Yaw [°]', '30'),
        ('yaw', '30 deg'),
        ('yaw', '30°'),
        ('heading (deg; CCW)', '30'),
        ('heading (compass)', '60'),
        ('Heading (deg true)', '60'),
        ('qx,qy,qz,qw', '0,0,0.2588190,0.9659258'),
    ],
)
def test_the_yaw_is_as_its_header_says(tmp_path, header, cell):
    poses = read_odometry(save(tmp_path / 'o.csv', f'time,target,x,y,{header}\n0,T,1,2,{cell}\n'))
    assert poses.yaw == pytest.approx([math.radians(30)], abs=1e-6)


@pytest.mark.parametrize(
    ('text', 'cause'),
    [
        ('time,target,x,y\n0,T,1,2\n', 'no yaw column'),
        ('time,target,x,y,heading\n0,T,1,2,3\n', 'may turn either way'),
        ('time,target,x,y,yaw (clockwise)\n0,T,1,2,3\n', 'may change what the values mean'),
        ('time,target,lat,lon,yaw\n0,T,1,2,3\n', 'odometry is in metres'),
        ('time,x,y,yaw\n0,1,2,3\n', 'no target column'),
        ('time,target,x,y,yaw\n', 'no rows'),
    ],
)
def test_bad_odometry_is_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read_odometry(save(tmp_path / 'o.csv', text), targets=['A', 'B'])


def test_without_ids_it_is_of_the_only_target_or_of_the_one_in_its_name(tmp_path):
    path = save(tmp_path / 'odom_rov.csv', 'time,x,y,yaw\n0,1,2,3\n')
    assert read_odometry(path, targets=['auv']).target.tolist() == ['auv']
    assert read_odometry(path, targets=['auv', 'rov']).target.tolist() == ['rov']


def test_a_yaw_that_goes_against_the_track_is_pointed_out(tmp_path, caplog):
    def circle(spell):
        rows = [(a, 'T', np.sin(a), -np.cos(a), spell(a)) for a in np.arange(0, 12, 0.1)]
        return read_odometry(save_rows(tmp_path / 'o.csv', 'time,target,x,y,yaw', rows))

    circle(lambda angle: angle + 1)  # crabbing, and not wrapped
    assert not caplog.text
    circle(np.negative)
    assert 'turns one way and its yaw the other' in caplog.text
    with pytest.raises(InputError, match='seems to be in degrees'):
        circle(np.degrees)
