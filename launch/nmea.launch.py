"""NMEA 0183 from the fixes of a localizer in the same namespace."""

from launch import LaunchDescription
from rangefix.nodes.common.launching import argument, common_arguments, node


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            *common_arguments('nmea.yaml'),
            argument('use_sim_time', 'false', 'Take the time from /clock.'),
            argument('own', '', 'The target to report as the own vessel.'),
            argument('outputs', '', 'Where the sentences go: an address, or a list of them.'),
            node('nmea', 'use_sim_time', 'own', 'outputs'),
        ]
    )
