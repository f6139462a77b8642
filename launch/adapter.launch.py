"""The adapter alone: other people's range messages to `ranges`."""

from launch import LaunchDescription
from rangefix.nodes.common.launching import argument, common_arguments, node


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            *common_arguments('adapter.yaml'),
            argument('use_sim_time', 'false', 'Take the time of arrival from /clock.'),
            node('adapter', 'use_sim_time'),
        ]
    )
