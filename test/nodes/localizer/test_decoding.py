"""The localizer's own reading of `RangeArray`, against rclpy's."""

import pytest

pytest.importorskip('rclpy')

from hypothesis import given
from hypothesis import strategies as st
from rclpy.serialization import deserialize_message, serialize_message

from rangefix.messages.cdr import readings_in
from rangefix.messages.convert import readings_of
from rangefix.nodes.common.base import message_type

Array, Range = (message_type(f'rangefix_ros/msg/{name}') for name in ('RangeArray', 'Range'))
stamps = st.builds(
    message_type('builtin_interfaces/msg/Time'),
    sec=st.integers(-(2**31), 2**31 - 1),
    nanosec=st.integers(0, 10**9 - 1),
)
ids, numbers = st.text(st.characters(codec='utf-8', min_codepoint=1)), st.floats()
readings = st.builds(
    Range, stamp=stamps, anchor=ids, target=ids, range=numbers, sigma=numbers, rssi=numbers
)
headers = st.builds(message_type('std_msgs/msg/Header'), stamp=stamps, frame_id=ids)


@given(st.builds(Array, header=headers, ranges=st.lists(readings, max_size=5)))
def test_any_array_reads_as_it_does_through_rclpy(array):
    content = serialize_message(array)
    assert repr(readings_in(content)) == repr(readings_of(deserialize_message(content, Array)))


def test_what_is_cut_short_or_big_endian_is_left_to_rclpy():
    content = serialize_message(Array(ranges=[Range(anchor='A', target='T', range=5.0)]))
    assert readings_in(content)[0][1:4] == ('T', 'A', 5.0)
    assert readings_in(content[:-9]) is None
    assert readings_in(b'\x00\x00' + content[2:]) is None
