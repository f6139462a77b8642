"""The simulator, and a localizer to which it hands the scene's anchors."""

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
    use_sim_time = LaunchConfiguration('use_sim_time')
    files = [name for name in LOCALIZER_FILES if name != 'anchors_file']  # the scene has them
    return LaunchDescription(
        [
            *common_arguments('simulation.yaml'),
            argument('use_sim_time', 'false', "Run on the simulator's own /clock."),
            argument('speed', '', 'How fast that clock runs.'),
            argument('scene', '', 'sea, paper-1, paper-2 or paper-3.'),
            argument('seed', '', 'The same seed gives the same run.'),
            *localizer_arguments(files),
            *viewer_and_recorder(use_sim_time, monitor=True),
            node('localizer', 'use_sim_time', *files),
            node(
                'simulator',
                'speed',
                'scene',
                'seed',
                localizer='localizer',
                publish_clock=use_sim_time,
            ),
        ]
    )
