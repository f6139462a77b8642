"""The localizer alone."""

from launch.substitutions import LaunchConfiguration

from launch import LaunchDescription
from rangefix.nodes.common.launching import (
    LOCALIZER_FILES,
    argument,
    common_arguments,
    localizer_arguments,
    node,
    viewer_and_recorder,
)


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            *common_arguments('localizer.yaml'),
            argument('use_sim_time', 'false', 'Take the time from /clock.'),
            *localizer_arguments(),
            *viewer_and_recorder(LaunchConfiguration('use_sim_time')),
            node('localizer', 'use_sim_time', *LOCALIZER_FILES),
        ]
    )
