"""The localizer alone."""

from launch.substitutions import LaunchConfiguration

from launch import LaunchDescription
from rangefix.nodes.common.launching import argument, common_arguments, node, viewer_and_recorder


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            *common_arguments('localizer.yaml'),
            argument('use_sim_time', 'false', 'Take the time from /clock.'),
            argument('anchors_file', '', 'An anchors file, as the command line takes.'),
            argument('model', '', 'A model file to start from.'),
            *viewer_and_recorder(LaunchConfiguration('use_sim_time')),
            node('localizer', 'use_sim_time', 'anchors_file', 'model'),
        ]
    )
