import math

import numpy as np
import pytest
from rosbags.typesys import Stores
from support.bags import Types, header, standard, table

from rangefix import InputError, Measurements
from rangefix.files.bags.typestores import own_typestore
from rangefix.messages.convert import Composer, measurements_from, measurements_of
from rangefix.messages.mapping import RANGE_ARRAY, RangeMapping
from rangefix.messages.range_reader import RangeReader

RANGE = 'sensor_msgs/msg/Range'
ARRIVAL = 99.0


@pytest.fixture(scope='module')
def custom():
    return Types(
        definitions={
            'x/msg/Tag': 'uint8 id; float32[] distances',
            'x/msg/Frame': 'uint64 micros; string name; float64 serial; int16[] ids; '
            'float64[] values; Tag[] tags',
        }
    )


def rows(message, topic='/uwb/A1', **settings):
    mapping = RangeMapping(**{'topics': ('/uwb/{anchor}',)} | settings)
    reader = RangeReader(mapping, topic, message.__msgtype__)
    return table(measurements_from(reader.rows(message, ARRIVAL)))


def test_a_float_has_its_anchor_in_the_topic_and_the_time_of_arrival(caplog):
    message = standard().make('std_msgs/msg/Float64', data=1001)
    assert rows(message, unit='mm', sigma=0.3) == [(ARRIVAL, 'tag', 'A1', 1.001, 0.3, None)]
    assert not caplog.text


@pytest.mark.parametrize(
    ('rule', 'kept'),
    [
        ({'status_field': 'ids[]', 'status_ok': ('0', '0x10')}, [1, 3]),
        ({'status_field': 'ids[]', 'status_bad': ('false',)}, [2, 3]),
        ({'status_field': 'name', 'status_ok': ('valid',)}, [1, 2, 3]),
        ({'status_field': 'name', 'status_bad': ('valid',)}, []),
    ],
)
def test_readings_are_dropped_by_their_status(custom, rule, kept):
    message = custom.make('x/msg/Frame', name='VALID', ids=[0, -1, 16], values=[1.0, 2.0, 3.0])
    assert [row[3] for row in rows(message, range_field='values[]', **rule)] == kept


@pytest.mark.parametrize('rule', [{'status_field': 'name'}, {'status_ok': ('0',)}])
def test_half_a_status_rule_is_refused(rule):
    with pytest.raises(InputError, match='status_field goes with'):
        RangeMapping(**rule)


def test_a_range_left_at_0_beside_an_rssi_is_none_but_a_measured_0_stays():
    sent = Measurements(5, 'T', ['A', 'B', 'C'], [7, 0, 0], rssi=[-60, -60, 0])
    message = Composer(own_typestore().types.__getitem__).ranges(sent)
    message.ranges[0].range = 0.0
    for read in (table(measurements_of(message)), rows(message)):
        assert [row[3] for row in read] == [None, 0, 0]


def test_a_float_can_be_an_rssi():
    message = standard().make('std_msgs/msg/Float32', data=-71)
    assert rows(message, rssi_field='data', unit='mm') == [(ARRIVAL, 'tag', 'A1', None, None, -71)]


def test_both_ids_come_from_the_topic_and_stay_text():
    message = standard().make('std_msgs/msg/Float64', data=5)
    found = rows(message, '/fleet/b7/anchor_007', topics=('*/{target}/anchor_{anchor}',))
    assert found[0][1:3] == ('b7', '007')


@pytest.mark.parametrize(
    ('reading', 'expected'),
    [(0.5, 0.5), (60, 60), (0.4, None), (61, None), (math.inf, None), (-math.inf, None)],
)
def test_range_follows_rep_117(reading, expected):
    message = standard().make(RANGE, header=header(7), min_range=0.5, max_range=60, range=reading)
    assert rows(message) == [(7, 'tag', 'A1', expected, None, None)]


def test_range_limits_left_at_zero_limit_nothing():
    assert rows(standard().make(RANGE, range=80))[0][3] == 80


def test_range_gives_its_variance_where_the_release_has_one():
    assert rows(standard().make(RANGE, range=8, variance=0.25))[0][4] == 0.5
    assert rows(standard(Stores.ROS2_HUMBLE).make(RANGE, range=8))[0][4] is None


def test_a_stamp_of_zero_gets_the_arrival_and_one_warning(caplog):
    reader = RangeReader(RangeMapping(anchor_id='A1'), '/range', RANGE)
    times = [reader.rows(standard().make(RANGE), arrival)[0].time for arrival in (5.0, 6.0)]
    assert times == [5, 6]
    assert caplog.text.count('/range has stamps of 0') == 1


def test_a_wrong_clock_can_be_overruled():
    assert rows(standard().make(RANGE, header=header(7)), stamp_field='arrival')[0][0] == ARRIVAL


def test_parallel_arrays_and_a_stamp_that_is_a_number(custom):
    message = custom.make('x/msg/Frame', micros=2_500_000, serial=3.0, ids=[4, 5], values=[1, 2])
    fields = {'anchor_field': 'ids[]', 'range_field': 'values[]', 'target_field': 'serial'}
    found = rows(message, **fields, stamp_field='micros', time_unit='us')
    assert found == [(2.5, '3', '4', 1, None, None), (2.5, '3', '5', 2, None, None)]


def test_nested_arrays_with_anchors_known_by_their_place(custom):
    tags = [{'id': 1, 'distances': [5, 65.535, 7, 8]}, {'id': 2, 'distances': [0, 9]}, {'id': 3}]
    found = rows(
        custom.make('x/msg/Frame', tags=tags),
        target_field='tags[].id',
        range_field='tags[].distances[]',
        anchor_order=('A', 'B', 'C'),
        not_heard=('0', '65.535'),
    )
    assert [row[1:4] for row in found] == [('1', 'A', 5), ('1', 'C', 7), ('2', 'B', 9)]


def test_one_entry_of_an_array(custom):
    message = custom.make('x/msg/Frame', values=[1, 2])
    assert rows(message, range_field='values[1]')[0][3] == 2
    assert rows(message, range_field='values[2]') == []


@pytest.mark.parametrize(
    ('settings', 'cause'),
    [
        ({}, 'needs a range_field or rssi_field; there are: micros, name, serial'),
        ({'range_field': 'distance'}, 'no field distance; there are: micros, name'),
        ({'range_field': 'values'}, r'write values\[\]'),
        ({'range_field': 'tags.id'}, r'write \[\] after the name'),
        ({'range_field': 'serial[]'}, 'serial is not an array'),
        ({'range_field': 'name'}, 'name is not a number'),
        ({'range_field': 'tags[]'}, 'not a number; it holds: id, distances'),
        ({'range_field': 'serial', 'anchor_field': 'tags[]'}, 'an id is text or a number'),
        ({'range_field': 'values[]', 'anchor_field': 'ids[]'}, 'arrays differ in length'),
        ({'range_field': 'serial', 'topics': ('/uwb/A1',)}, 'nothing says which anchor'),
    ],
)
def test_a_mapping_that_does_not_fit_names_the_topic_and_the_cause(custom, settings, cause):
    message = custom.make('x/msg/Frame', ids=[1], values=[1, 2], tags=[{}])
    with pytest.raises(InputError, match=f'^/uwb/A1: .*{cause}'):
        rows(message, **settings)


def test_our_own_type_is_read_as_the_localizer_reads_it():
    given = Measurements([3, 4, 5], 'T', ['A', 'B', 'C'], [1, np.nan, 2], [0, 1, 2], -60)
    message = Composer(own_typestore().types.__getitem__).ranges(given)
    message.ranges[0].stamp.sec = 0
    assert message.__msgtype__ == RANGE_ARRAY
    assert rows(message) == table(measurements_of(message))
