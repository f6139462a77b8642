"""The bridge and the localizer, on real radios or on emulated ones."""

from launch.actions import GroupAction, OpaqueFunction
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration

from launch import LaunchDescription
from rangefix.nodes.common.launching import (
    LOCALIZER_FILES,
    argument,
    common_arguments,
    localizer_arguments,
    node,
    params_file_argument,
    viewer_and_recorder,
)


def generate_launch_description() -> LaunchDescription:
    emulated, localize = LaunchConfiguration('emulated'), LaunchConfiguration('localize')
    return LaunchDescription(
        [
            argument(
                'emulated', 'false', 'Start emulated radios, with radios_emulated.yaml by default.'
            ),
            # An argument's first default counts. The function keeps this one out of --show-args.
            OpaqueFunction(
                function=lambda _: [params_file_argument('radios_emulated.yaml')],
                condition=IfCondition(emulated),
            ),
            *common_arguments('radios.yaml'),
            argument('localize', 'true', 'Start the localizer. Only one host needs it.'),
            *localizer_arguments(),
            *viewer_and_recorder(use_sim_time=False),
            GroupAction([node('emulated_radios')], condition=IfCondition(emulated)),
            node('bridge'),
            GroupAction([node('localizer', *LOCALIZER_FILES)], condition=IfCondition(localize)),
        ]
    )
