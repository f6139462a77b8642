"""The launch files, under the real `ros2 launch`, from a folder outside the checkout."""

import socket

import pytest
from support.ros import needs_launch

from rangefix.files.anchors import write_anchors
from rangefix.files.logs.write import write_log
from rangefix.sim.recording import record
from rangefix.sim.scenes import make_scene

pytestmark = needs_launch


def has_positions(messages):
    return any(fix.status == 'ok' for message in list(messages) for fix in message.fixes)


@pytest.mark.parametrize(
    'arguments', [[], ['use_sim_time:=true', 'speed:=5', 'scene:=paper-2', 'seed:=3']]
)
def test_simulation(ros, arguments):
    messages = ros.listen('/bay/fixes', 'rangefix_ros/msg/FixArray')
    process = ros.launch('simulation.launch.py', 'namespace:=bay', *arguments)
    ros.until(lambda: has_positions(messages), 'fixes')
    ros.until(lambda: 'the live map is at http://127.0.0.1:' in process.output, 'the monitor')
    assert (messages[-1].header.stamp.sec < 1e6) == bool(arguments)
    assert process.stop() == 0 and process.output.count('finished cleanly') == 3


def test_a_missing_rviz_is_named_and_the_nodes_run_and_stop(ros):
    from ament_index_python import has_resource

    if has_resource('packages', 'rviz2'):
        pytest.skip('RViz is installed')
    messages = ros.listen('fixes', 'rangefix_ros/msg/FixArray')
    process = ros.launch('simulation.launch.py', 'rviz:=true')
    ros.until(lambda: has_positions(messages), 'fixes')
    assert process.stop() == 0 and 'without RViz' in process.output


def test_a_monitor_that_cannot_start_leaves_the_rest_running(ros):
    with socket.create_server(('127.0.0.1', 0)) as taken:
        port = taken.getsockname()[1]
        process = ros.launch('localizer.launch.py', 'monitor:=true', f'monitor_port:={port}')
        ros.until(lambda: 'exit code 2' in process.output, "the monitor's end")
    assert f'port {port}: Address already in use' in process.output
    assert ros.get_parameter('/localizer', 'frame_id') == 'map' and process.poll() is None


def test_localizer(ros, tmp_path):
    (tmp_path / 'mine.yaml').write_text(
        '/**: {ros__parameters: {anchors: {ids: [12], 12: {position: [0, 10.5]}}}}'
    )
    ros.launch('localizer.launch.py', 'params_file:=mine.yaml', 'use_sim_time:=true')
    assert ros.get_parameter('/localizer', 'anchors.12.position') == [0, 10.5]
    assert ros.get_parameter('/localizer', 'use_sim_time') is True


def test_replay(ros, tmp_path):
    scene = make_scene()
    write_log([record(scene, 10)[0]], tmp_path / 'log.csv')
    write_anchors(scene.anchors, tmp_path / 'anchors.csv')
    messages = ros.listen('fixes', 'rangefix_ros/msg/FixArray')
    looped = ('speed:=10', 'loop:=true')  # DDS may take longer to find us than one lap does
    ros.launch('replay.launch.py', 'log:=log.csv', 'anchors_file:=anchors.csv', *looped)
    ros.until(lambda: has_positions(messages), 'fixes')


def test_mistakes_are_named_and_a_dump_serves_as_the_next_params_file(ros, tmp_path, monkeypatch):
    monkeypatch.setenv('HOME', str(tmp_path))
    mistyped = ros.launch('localizer.launch.py', 'params_file:=mnie.yaml')
    assert mistyped.wait(60) and 'there is no file' in mistyped.output
    assert 'process started' not in mistyped.output
    ros.processes.remove(mistyped)

    (tmp_path / 'anchors.csv').write_text('anchor,x,y\n007,0,0\nB,9,0\nC,0,9.5\n')
    files = ('anchors_file:=~/anchors.csv', 'model_output:=out.yaml', 'state_foldr:=state')
    first = ros.launch('localizer.launch.py', *files)
    assert ros.set_parameters('/localizer', {'anchors.007.position': [1.0, 2.0]}).successful
    dump = ros.run(['ros2', 'param', 'dump', '--no-daemon', '--spin-time', '5', '/localizer'])
    assert dump.wait(60) == 0 and first.stop() == 0
    assert 'did you mean state_folder?' in first.output and (tmp_path / 'out.yaml').exists()

    (tmp_path / 'dump.yaml').write_text(dump.output)
    ros.launch('localizer.launch.py', 'params_file:=dump.yaml')
    ros.meet('localizer')
    assert ros.get_parameter('/localizer', 'anchors.007.position') == [1, 2]
