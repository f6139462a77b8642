"""The bridge and the localizer, on real radios or on emulated ones."""

from launch.actions import GroupAction, OpaqueFunction
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration

from launch import LaunchDescription
from rangefix.nodes.common.launching import argument, common_arguments, node, viewer_and_recorder


def generate_launch_description() -> LaunchDescription:
    emulated, localize = LaunchConfiguration('emulated'), LaunchConfiguration('localize')
    return LaunchDescription(
        [
            argument(
                'emulated', 'false', 'Start emulated radios, with radios_emulated.yaml by default.'
            ),
            # An argument's first default counts. The function keeps this one out of --show-args.
            OpaqueFunction(
                function=lambda _: common_arguments('radios_emulated.yaml'),
                condition=IfCondition(emulated),
            ),
            *common_arguments('radios.yaml'),
            argument('localize', 'true', 'Start the localizer. Only one host needs it.'),
            argument('anchors_file', '', 'An anchors file, as the command line takes.'),
            argument('model', '', 'A model file from rangefix calibrate.'),
            *viewer_and_recorder(use_sim_time=False),
            GroupAction([node('emulated_radios')], condition=IfCondition(emulated)),
            node('bridge'),
            GroupAction(
                [node('localizer', 'anchors_file', 'model')], condition=IfCondition(localize)
            ),
        ]
    )
