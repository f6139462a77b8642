"""Plays a bag or a CSV log into the localizer, on the log's own clock."""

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
            argument('log', None, 'A bag folder, an .mcap, a .db3 or a CSV log.'),
            argument('speed', '', 'How fast to play; 1 is real time.'),
            argument('loop', '', 'Start again at the end.'),
            *localizer_arguments(),
            *viewer_and_recorder(use_sim_time=True),
            node('localizer', *LOCALIZER_FILES, use_sim_time=True, range_topics=['ranges']),
            node('player', 'log', 'speed', 'loop', localizer='localizer'),
        ]
    )
