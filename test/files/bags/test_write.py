"""What is written is read back with Foxglove's own MCAP libraries, as well as with ours."""

from collections import defaultdict

import numpy as np
import pymap3d
import pytest
import yaml
from mcap.reader import make_reader
from mcap_ros2.decoder import DecoderFactory
from rosbags.highlevel import AnyReader
from support.bags import EPOCH, a_fix, read_all, table

from rangefix import Anchors, Datum, InputError, Measurements, Status
from rangefix.files.bags.read import read_fix_bag
from rangefix.files.bags.write import write_fix_bag, write_log_bag
from rangefix.site import Site

POSITIONS = [[0, 0], [100, 0]]
LOCAL = Anchors(['A1', 'A2'], POSITIONS)
GEODETIC = Anchors(['A1', 'A2'], POSITIONS, Datum(54.3, 10.1))


def as_foxglove_reads(path):
    topics = defaultdict(list)
    with path.open('rb') as file:
        reader = make_reader(file, validate_crcs=True, decoder_factories=[DecoderFactory()])
        for _, channel, _, message in reader.iter_decoded_messages():
            topics[channel.topic].append(message)
    return topics


@pytest.mark.parametrize('name', ['log.mcap', 'log.db3', 'folder', 'Trial #1?.DB3'])
def test_a_log_comes_back_as_it_was(tmp_path, caplog, name):
    lap = Measurements(
        [-3.5, 0, 0, 0.001, 0.002, 40.000001],
        ['007', '7', 'bøye', '=1+1', 'a b', '7'],
        'A1',
        [np.pi, -4500, np.nan, np.inf, 0, 1e-9],
        [0.1, *[np.nan] * 5],
        [np.nan, np.nan, -70.5, np.nan, np.nan, -60],
    )
    write_log_bag([lap, lap[1:4], lap[4:]], tmp_path / name)
    assert table(read_all(tmp_path / name)) == table(lap) + table(lap[1:])
    assert [path.name for path in tmp_path.iterdir()] == [name]
    assert not caplog.text


def test_a_folder_is_a_rosbag2_with_hashes_that_match(tmp_path):
    write_log_bag([Measurements(EPOCH + np.arange(5) / 10, 'T', 'A', 1)], tmp_path / 'trial')
    with AnyReader([tmp_path / 'trial']) as reader:
        received = [time - EPOCH * 10**9 for _, time, _ in reader.messages()]
    assert received == [n * 10**8 for n in range(5)]


def test_qos_is_text_with_numbers_as_humble_reads_it(tmp_path):
    write_fix_bag([[a_fix()]], tmp_path / 'trial', Site(LOCAL))
    (metadata,) = yaml.safe_load((tmp_path / 'trial/metadata.yaml').read_text()).values()
    topics = [entry['topic_metadata'] for entry in metadata['topics_with_message_count']]
    profiles = {topic['name']: topic['offered_qos_profiles'] for topic in topics}
    assert profiles['/fixes'] == ''
    (latched,) = yaml.safe_load(profiles['/anchors'])
    assert (latched['history'], latched['reliability'], latched['durability']) == (1, 1, 1)


def test_fixes_come_with_the_topics_of_the_node(tmp_path):
    bad = a_fix(corrupted=True, corrupted_since=EPOCH - 2, rejected=('A2',), score=9)
    others = [a_fix('00.12', Status.NO_FIX), a_fix('mirror', Status.AMBIGUOUS)]
    write_fix_bag(
        [[bad, *others], [a_fix(time=EPOCH + 1)]], tmp_path / 'fixes.mcap', Site(GEODETIC)
    )
    topics = as_foxglove_reads(tmp_path / 'fixes.mcap')

    assert [len(message.fixes) for message in topics['/fixes']] == [3, 1]
    assert [[node.id for node in m.nodes] for m in topics['/corrupted_nodes']] == [['buoy'], []]
    assert [anchor.id for anchor in topics['/anchors'][0].anchors] == ['A1', 'A2']
    assert [topic for topic in topics if topic.endswith('/pose')] == ['/targets/buoy/pose']
    pose = topics['/targets/buoy/pose'][0]
    assert (pose.header.frame_id, pose.header.stamp.sec) == ('map', EPOCH)
    assert (pose.pose.pose.position.y, pose.pose.covariance[1]) == (40, 1)
    place = topics['/targets/buoy/fix'][0]
    expected = pymap3d.enu2geodetic(30, 40, 0, 54.3, 10.1, 0)[:2]
    assert (place.latitude, place.longitude) == pytest.approx(expected, abs=1e-8)
    assert topics['/targets/id_00_12/fix'][0].status.status == -1


def test_local_fixes_have_no_nav_sat_fix_and_keep_their_laps(tmp_path):
    times = [0, 20, 40, 0, 20]
    write_fix_bag([[a_fix(time=time)] for time in times], tmp_path / 'fixes.mcap', Site(LOCAL))
    assert '/targets/buoy/fix' not in as_foxglove_reads(tmp_path / 'fixes.mcap')
    assert [fixes[0].time for fixes in read_fix_bag(tmp_path / 'fixes.mcap')] == times


@pytest.mark.parametrize('name', ['old.mcap', 'new.db3', 'folder'])
def test_a_failure_leaves_nothing_and_spares_what_was_there(tmp_path, name):
    (tmp_path / 'old.mcap').write_text('precious')
    with pytest.raises(InputError, match='cannot hold a time'):
        write_log_bag([Measurements([1, 2, 1e10], 'T', 'A', 1)], tmp_path / name)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {'old.mcap': 'precious'}


def test_an_empty_bag_is_not_written(tmp_path):
    with pytest.raises(InputError, match='nothing to write'):
        write_fix_bag([], tmp_path / 'fixes.mcap', Site(LOCAL))
    assert not any(tmp_path.iterdir())
