import math
from pathlib import Path

import pytest
from support.bags import table
from support.ros import latest_diagnoses, needs_launch

from rangefix.messages.convert import measurements_of
from rangefix.messages.mapping import RANGE_ARRAY

CONFIG = Path(__file__).parents[3] / 'config'
DIAGNOSTICS = 'diagnostic_msgs/msg/DiagnosticArray'


def relayed(ros, ranges, publisher, message):
    """Publish until the adapter passes something on, and return those rows."""
    ranges.clear()
    ros.until(lambda: ranges or publisher.publish(message), 'ranges')
    return table(measurements_of(ranges[0]))


def test_presets_on_topics_that_appear_later_in_a_namespace(ros):
    ranges = ros.listen('/boat/ranges', RANGE_ARRAY)
    diagnostics = ros.listen('/diagnostics', DIAGNOSTICS)
    ros.start('adapter', None, '--params-file', str(CONFIG / 'adapter.yaml'), '-r', '__ns:=/boat')
    waiting = ros.until(lambda: latest_diagnoses(diagnostics).get('boat/adapter: input'))
    assert waiting.message == 'nobody publishes ranges on /boat/uwb/{anchor}/range'

    floats = ros.publisher('/boat/uwb/A1/range', 'std_msgs/msg/Float64', reliable=False)
    ((time, *rest),) = relayed(ros, ranges, floats, floats.msg_type(data=12.5))
    assert rest == ['tag', 'A1', 12.5, None, None]
    assert time == pytest.approx(ros.node.get_clock().now().nanoseconds / 1e9, abs=30)

    sonar = ros.publisher('/boat/uwb/A2/range', 'sensor_msgs/msg/Range')
    ranges.clear()
    for reading in (8.0, math.inf):
        message = sonar.msg_type(range=reading, max_range=60.0, variance=0.25)
        message.header.stamp.sec = 7
        sonar.publish(message)
    ros.until(lambda: len(ranges) == 2)
    assert table(measurements_of(*ranges)) == [
        (7, 'tag', 'A2', 8, 0.5, None),
        (7, 'tag', 'A2', None, 0.5, None),
    ]


def test_arrays_of_any_type_and_a_message_that_does_not_fit(ros):
    ranges = ros.listen('ranges', RANGE_ARRAY)
    diagnostics = ros.listen('/diagnostics', DIAGNOSTICS)
    mapping = {
        'type': 'sensor_msgs/JointState',
        'anchor_field': 'name[]',
        'range_field': 'position[]',
        'target_id': 12,
        'unit': 'mm',
        'not_heard': 0,
    }
    adapter = ros.start('adapter', mapping)
    publisher = ros.publisher('/any/name', 'sensor_msgs/msg/JointState')
    publisher.publish(publisher.msg_type(name=['A', 'B'], position=[1.0]))
    ros.until(lambda: '/any/name: the arrays differ in length' in adapter.output)
    ros.until(lambda: any(s.level == b'\2' for s in latest_diagnoses(diagnostics).values()))

    message = publisher.msg_type(name=['A', 'B', '007'], position=[1500.0, 0.0, 20.0])
    rows = relayed(ros, ranges, publisher, message)
    assert [row[1:4] for row in rows] == [('12', 'A', 1.5), ('12', '007', 0.02)]


def test_a_type_that_is_not_installed_is_named(ros):
    adapter = ros.start('adapter', None, '--params-file', str(CONFIG / 'adapter_gtec.yaml'))
    assert adapter.wait(60) == 2
    assert 'gtec_msgs/msg/Ranging is not installed' in adapter.output


@needs_launch
def test_launch_file(ros):
    ranges = ros.listen('/boat/ranges', RANGE_ARRAY)
    ros.launch('adapter.launch.py', 'namespace:=boat')
    floats = ros.publisher('/boat/uwb/A1/range', 'std_msgs/msg/Float64')
    assert relayed(ros, ranges, floats, floats.msg_type(data=12.5))[0][2:4] == ('A1', 12.5)
