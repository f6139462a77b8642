"""What the launch files share. Only they import this, since it needs launch_ros."""

import difflib
import sys
from collections.abc import Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

from ament_index_python import has_resource
from launch.actions import DeclareLaunchArgument, ExecuteProcess, LogInfo, OpaqueFunction, Shutdown
from launch.conditions import IfCondition
from launch.launch_context import LaunchContext
from launch.logging import get_logger
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch.utilities.type_utils import normalize_typed_substitution, perform_typed_substitution
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue
from launch_ros.substitutions import FindPackageShare

from rangefix.errors import InputError
from rangefix.messages.convert import PACKAGE
from rangefix.nodes.common.processes import record_command
from rangefix.nodes.localizer.interface import LocalizerSettings

LOCALIZER_FILES = ('anchors_file', 'model', 'model_output', 'state_folder')

_FLAG_VALUES = ['true', 'false', 'True', 'False']
_declared = {'launch-prefix', 'launch-prefix-filter'}


def config_file(name: str) -> PathJoinSubstitution:
    return PathJoinSubstitution([FindPackageShare(PACKAGE), 'config', name])


def argument(name: str, default: Any, help: str) -> DeclareLaunchArgument:
    _declared.add(name)
    choices = _FLAG_VALUES if default in ('true', 'false') else None
    return DeclareLaunchArgument(name, default_value=default, description=help, choices=choices)


def params_file_argument(default: str) -> DeclareLaunchArgument:
    return argument('params_file', config_file(default), 'Parameter file for the nodes.')


def common_arguments(params_file: str) -> list[Any]:
    return [
        argument('namespace', '', 'Namespace of the nodes and their topics.'),
        params_file_argument(params_file),
        OpaqueFunction(function=_expand_homes),
        OpaqueFunction(function=_check_arguments),
    ]


def localizer_arguments(names: Sequence[str] = LOCALIZER_FILES) -> list[DeclareLaunchArgument]:
    """Arguments that stand for the localizer's parameters."""
    helps = {declared.name: declared.metadata['help'] for declared in fields(LocalizerSettings)}
    return [argument(name, '', helps[name]) for name in names]


def _expand_homes(context: LaunchContext) -> None:
    """A shell leaves the ~ in name:=~/file as it is."""
    given = context.launch_configurations
    for name in _declared & given.keys():
        if given[name].startswith('~/'):
            given[name] = str(Path(given[name]).expanduser())


def _check_arguments(context: LaunchContext) -> None:
    """ros2 launch itself passes over a missing parameter file, and any argument unknown to it."""
    if not Path(path := context.launch_configurations['params_file']).is_file():
        raise InputError(f'params_file: there is no file {Path(path).absolute()}')
    # An including launch file has arguments of its own.
    ours = Path(context.locals.current_launch_file_path).name
    if ours in (Path(word).name for word in sys.argv):
        for name in sorted({word.partition(':=')[0] for word in context.argv} - _declared):
            similar = difflib.get_close_matches(name, _declared, n=1, cutoff=0.8)
            hint = f'did you mean {similar[0]}?' if similar else 'parameters go in params_file'
            get_logger('launch').warning(f'{ours} has no argument {name}, and ignores it: {hint}')


def node(executable: str, *passed_on: str, **parameters: Any) -> OpaqueFunction:
    """One of our nodes, whose end ends the launch.

    The launch arguments named in `passed_on` override the parameter file, unless they are empty.
    """

    def start(context: LaunchContext) -> list[Node]:
        given: Mapping[str, str] = context.launch_configurations
        overrides = {
            name: ParameterValue(given[name], value_type=str) for name in passed_on if given[name]
        }
        return [
            Node(
                package=PACKAGE,
                executable=executable,
                namespace=given['namespace'] or None,
                parameters=[given['params_file'], overrides | parameters],
                output='screen',
                on_exit=Shutdown(),
            )
        ]

    return OpaqueFunction(function=start)


def viewer_and_recorder(use_sim_time: Any, monitor: bool = False) -> list[Any]:
    """The arguments `monitor`, `rviz` and `record`, and what they start.

    List these before the nodes: a bad argument ends the launch without stopping what has started.
    """

    def record(context: LaunchContext) -> list[ExecuteProcess]:
        if not (folder := context.launch_configurations['record']):
            return []
        flag = normalize_typed_substitution(use_sim_time, bool)
        command = record_command(folder, bool(perform_typed_substitution(context, flag, bool)))
        return [ExecuteProcess(cmd=command, output='screen')]

    def view(context: LaunchContext) -> list[Node | LogInfo]:
        if not has_resource('packages', 'rviz2'):
            return [LogInfo(msg='going on without RViz: sudo apt install ros-$ROS_DISTRO-rviz2')]
        return [
            Node(
                package='rviz2',
                executable='rviz2',
                namespace=LaunchConfiguration('namespace'),
                arguments=['--display-config', config_file('rangefix.rviz')],
                parameters=[{'use_sim_time': use_sim_time}],
            )
        ]

    return [
        argument('monitor', str(monitor).lower(), 'Serve the live map, at http://127.0.0.1:8080.'),
        argument('monitor_address', '', 'Where it listens; 0.0.0.0 lets other hosts see it.'),
        argument('monitor_port', '', 'Its port.'),
        argument('rviz', 'false', 'Open RViz, if it is installed.'),
        argument('record', '', 'Record all topics into this new bag folder.'),
        OpaqueFunction(function=record),
        OpaqueFunction(function=view, condition=IfCondition(LaunchConfiguration('rviz'))),
        OpaqueFunction(function=_monitor, condition=IfCondition(LaunchConfiguration('monitor'))),
    ]


def _monitor(context: LaunchContext) -> list[Node]:
    """Its end does not end the launch: the positions matter more than their picture."""
    given: Mapping[str, str] = context.launch_configurations
    overrides = {
        name: ParameterValue(value, value_type=str)
        for name in ('address', 'port')
        if (value := given[f'monitor_{name}'])
    }
    return [
        Node(
            package=PACKAGE,
            executable='monitor',
            namespace=given['namespace'] or None,
            parameters=[given['params_file'], overrides],
            output='screen',
        )
    ]
