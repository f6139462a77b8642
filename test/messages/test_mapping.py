"""Also the example files in config/, each against a message of its shape."""

from pathlib import Path

import pytest
from rosbags import rosbag1
from rosbags.typesys import Stores
from support.bags import EPOCH, Types, header, read_all, record, table

from rangefix import InputError
from rangefix.files.bags.mapping_file import read_mapping
from rangefix.messages.mapping import RangeMapping

CONFIG = Path(__file__).parents[2] / 'config'
HEADER = 'std_msgs/Header header'
RECEIVED = EPOCH + 9

# The topic's type comes last among the definitions. Fields that no example uses are left out.
ROS2_EXAMPLES = {
    'adapter': (
        {'std_msgs/msg/Float64': 'float64 data'},
        {'data': 12.5},
        [(RECEIVED, 'tag', 'A1', 12.5, None, None)],
    ),
    'adapter_mrpt': (
        {
            'mrpt_msgs/msg/SingleRangeBeaconObservation': 'float64 range; int32 id',
            'mrpt_msgs/msg/ObservationRangeBeacon': f'{HEADER}; float64 sensor_std_range; '
            'SingleRangeBeaconObservation[] sensed_data',
        },
        {
            'header': header(EPOCH),
            'sensor_std_range': 0.2,
            'sensed_data': [{'id': 1, 'range': 5.5}, {'id': 6, 'range': 7}],
        },
        [(EPOCH, 'robot', '1', 5.5, 0.2, None), (EPOCH, 'robot', '6', 7, 0.2, None)],
    ),
    'adapter_gtec': (
        {'gtec_msgs/msg/Ranging': 'int16 anchor_id; int16 tag_id; int32 range; int32 seq'},
        {'anchor_id': 2, 'tag_id': 0, 'range': 80623},
        [(RECEIVED, '0', '2', 80.623, None, None)],
    ),
    'adapter_hippo': (
        {
            'hippo_msgs/msg/RangeMeasurement': f'{HEADER}; int32 id; float64 range',
            'hippo_msgs/msg/RangeMeasurementArray': f'{HEADER}; RangeMeasurement[] measurements',
        },
        {
            'header': header(EPOCH + 1),
            'measurements': [{'header': header(EPOCH), 'range': 2}, {'id': 1, 'range': 3}],
        },
        [(EPOCH, 'vehicle', '0', 2, None, None), (EPOCH + 1, 'vehicle', '1', 3, None, None)],
    ),
    'adapter_rudislabs': (
        {
            'uwb_msgs/msg/TwoWayRanging': 'uint64 mac_address; uint8 status; uint32 distance',
            'uwb_msgs/msg/UltraWideBandRanging': f'{HEADER}; TwoWayRanging[] two_way_data',
        },
        {
            'header': header(EPOCH),
            'two_way_data': [
                {'mac_address': 0x1A2B, 'distance': 1234},
                {'mac_address': 2, 'status': 33, 'distance': 0},
                {'mac_address': 3, 'status': 33, 'distance': 0xFFFF},
            ],
        },
        [(EPOCH, 'tag', '6699', 12.34, None, None)],
    ),
}
ROS1_EXAMPLES = {
    'adapter_aau': (
        {
            'uwb_msgs/msg/TwoWayRangeStamped': f'{HEADER}; float64 range_raw; float64 range_corr; '
            'float32 R; uint32 UWB_ID1; uint32 UWB_ID2'
        },
        {'header': header(EPOCH), 'range_corr': 9, 'R': 0.25, 'UWB_ID1': 100, 'UWB_ID2': 3},
        [(EPOCH, '100', '3', 9, 0.5, None)],
    ),
    'adapter_mrs': (
        {
            'mrs_msgs/msg/Entry': 'uint64 id; sensor_msgs/Range range; float64 variance',
            'mrs_msgs/msg/RangeWithCovarianceArrayStamped': f'{HEADER}; Entry[] ranges',
        },
        {'header': header(EPOCH), 'ranges': [{'id': 8, 'range': {'range': 4}, 'variance': 4}]},
        [(EPOCH, 'uav', '8', 4, 2, None)],
    ),
    'adapter_nooploop': (
        {
            'nlink_parser/msg/LinktrackNode2': 'uint8 id; float32 dis; float32 rx_rssi',
            'nlink_parser/msg/LinktrackNodeframe3': 'uint8 id; uint32 local_time; '
            'LinktrackNode2[] nodes',
        },
        {'id': 9, 'local_time': 5, 'nodes': [{'id': 1, 'dis': 3.5, 'rx_rssi': -80}]},
        [(RECEIVED, '9', '1', 3.5, None, -80)],
    ),
}


@pytest.mark.parametrize('name', ROS2_EXAMPLES)
def test_example_reads_a_ros_2_bag(tmp_path, name):
    definitions, values, expected = ROS2_EXAMPLES[name]
    types = Types(definitions=definitions)
    message = types.make(list(definitions)[-1], **values)
    bag = record(tmp_path / 'bag', [('/uwb/A1/range', RECEIVED, message)], types.store)
    assert table(read_all(bag, read_mapping(CONFIG / f'{name}.yaml'))) == expected


@pytest.mark.parametrize('name', ROS1_EXAMPLES)
def test_example_reads_a_ros_1_bag(tmp_path, name):
    definitions, values, expected = ROS1_EXAMPLES[name]
    types, kind = Types(Stores.ROS1_NOETIC, definitions), list(definitions)[-1]
    with rosbag1.Writer(tmp_path / 'old.bag') as writer:
        connection = writer.add_connection('/uwb', kind, typestore=types.store)
        data = types.store.serialize_ros1(types.make(kind, **values), kind)
        writer.write(connection, RECEIVED * 10**9, data)
    mapping = read_mapping(CONFIG / f'{name}.yaml')
    assert table(read_all(tmp_path / 'old.bag', mapping)) == expected


def test_every_example_is_tested():
    assert {path.stem for path in CONFIG.glob('adapter*')} == {*ROS2_EXAMPLES, *ROS1_EXAMPLES}


@pytest.mark.parametrize(
    ('pattern', 'topic', 'ids'),
    [
        ('ranges', '/ranges', {}),
        ('ranges', '/boat/ranges', None),
        ('/a.b', '/axb', None),
        ('/uwb/{anchor}', '/uwb/A1/status', None),
        ('/uwb/*', '/uwb/A1/status', {}),
        ('/{target}/to_{anchor}', '/boat/to_A_1', {'target': 'boat', 'anchor': 'A_1'}),
    ],
)
def test_topic_patterns(pattern, topic, ids):
    assert RangeMapping(topics=(pattern,)).ids_in(topic) == ids


def test_a_type_may_be_written_short():
    assert RangeMapping(type='std_msgs/Float64').accepts('std_msgs/msg/Float64')
    assert not RangeMapping(type='std_msgs/Float64').accepts('std_msgs/msg/Float32')


def test_a_plain_file_as_people_type_it_with_options_on_top(tmp_path):
    path = tmp_path / 'mapping.yaml'
    path.write_text('topics: /r\nanchor_id: 007\nsigma: 1\nnot_heard: -1\nunit: cm\ntype:\n')
    assert read_mapping(path, unit='mm', topics=[], target_id=None) == RangeMapping(
        topics=('/r',), anchor_id='007', sigma=1.0, not_heard=('-1',), unit='mm'
    )


def test_the_mapping_is_found_among_other_nodes(tmp_path):
    path = tmp_path / 'all.yaml'
    path.write_text(
        'localizer: {ros__parameters: {rate: 2}}\n'
        'adapter: {ros__parameters: {topics: [/r], use_sim_time: true}}'
    )
    assert read_mapping(path) == RangeMapping(topics=('/r',))


@pytest.mark.parametrize(
    ('text', 'cause'),
    [
        ('', 'no mapping found'),
        ('topics: /r\nrange: data', "no setting 'range'; it has topics"),
        ('topics: /r/{id}', 'is not a topic'),
        ('topics: /{anchor}/{anchor}', 'is not a topic'),
        ('topics: {a: b}', 'topics must be a list'),
        ('range_field: a..b', 'is not a field'),
        ('range_field: __class__', 'is not a field'),
        ('unit: yards', 'unit must be one of'),
        ('sigma: wide', 'sigma must be a number'),
        ('not_heard: [never]', 'not_heard must be numbers'),
        ('sigma_field: a\nvariance_field: b', 'not both'),
        ('a: {type: x}\nb: {type: y}', '2 mappings'),
    ],
)
def test_a_bad_file_is_named_with_the_cause(tmp_path, text, cause):
    path = tmp_path / 'mapping.yaml'
    path.write_text(text)
    with pytest.raises(InputError, match=f'mapping.yaml: .*{cause}'):
        read_mapping(path)
