"""What differs between the releases of ROS 2."""

import os

import pytest
from support.ros import needs_ros

pytestmark = needs_ros


@pytest.mark.parametrize(
    ('release', 'options'),
    [
        ('humble', '--all --exclude ^/clock$'),
        ('jazzy', '--all-topics --exclude-topics /clock --disable-keyboard-controls'),
    ],
)
def test_the_recorder_gets_only_options_that_its_release_has(monkeypatch, release, options):
    from rangefix.nodes.common.processes import record_command

    monkeypatch.setenv('ROS_DISTRO', release)
    expected = ['ros2', 'bag', 'record', *options.split(), '--use-sim-time', '--output', 'a b']
    assert record_command('a b', use_sim_time=True) == expected


@pytest.mark.parametrize(('release', 'expected'), [('humble', '1'), ('jazzy', None)])
def test_humble_is_kept_on_this_computer_in_its_own_way(monkeypatch, release, expected):
    from rangefix.nodes.common.processes import private_domain

    monkeypatch.setattr(os, 'environ', {'ROS_DISTRO': release})
    with private_domain():
        assert os.environ.get('ROS_LOCALHOST_ONLY') == expected
