"""One recording, three ways: its bytes over DDS into the node, the bag offline, and its CSV."""

import time

import numpy as np
import pytest
from rosbags.rosbag2 import Reader
from support.bags import EPOCH, record

from rangefix.cli.main import main
from rangefix.files.anchors import read_anchors, write_anchors
from rangefix.files.bags.read import read_fix_bag
from rangefix.files.bags.typestores import own_typestore
from rangefix.messages.convert import Composer, fixes_of, seconds
from rangefix.messages.mapping import RANGE_ARRAY
from rangefix.sim.scenes import make_scene

LENGTH_S = 20
SPEED = 10


def record_trial(folder):
    """A topic for each anchor, whose messages arrive up to 0.2 s late."""
    scene, rng, store = make_scene('sea', 3), np.random.default_rng(3), own_typestore()
    write_anchors(scene.anchors, folder / 'anchors.csv')
    composer, messages = Composer(store.types.__getitem__), []
    while (step := scene.step())[0] < LENGTH_S:
        rows = step[1]
        rows.time = rows.time + EPOCH
        rows.range = rows.range + 60 * ((rows.target == 'vessel1') & (rows.anchor == 'A1'))
        for n, received in enumerate(rows.time + rng.uniform(0, 0.2, len(rows))):
            messages.append(
                (f'/ranges/{rows.anchor[n]}', received, composer.ranges(rows[n : n + 1]))
            )
    return record(folder / 'bag', sorted(messages, key=lambda entry: entry[1]), store)


def play(ros, bag, until):
    """Publish the recorded bytes and /clock, as `ros2 bag play --clock` does."""
    from rangefix.nodes.common.base import message_type

    with Reader(bag) as reader:
        publishers = {topic: ros.publisher(topic, RANGE_ARRAY) for topic in reader.topics}
        clock = ros.publisher('/clock', 'rosgraph_msgs/msg/Clock')
        waiting = list(reader.messages())
    for now in np.arange(EPOCH - 0.5, until, 0.05):
        while waiting and waiting[0][1] / 1e9 <= now:
            connection, _, data = waiting.pop(0)
            publishers[connection.topic].publish(bytes(data))
        clock.publish(clock.msg_type(clock=Composer(message_type).stamp(now)))
        time.sleep(0.05 / SPEED)


def locate(log, folder):
    output = folder / f'{log.name}.mcap'
    assert main(['locate', log, '--anchors', folder / 'anchors.csv', '-o', output]) == 0
    return [fix for fixes in read_fix_bag(output) for fix in fixes]


def verdicts(fixes):
    return [(f.time, f.target, f.status, f.corrupted, f.rejected, f.links) for f in fixes]


def numbers(fixes):
    return np.concatenate([[*f.position, *f.covariance.flat, *f.velocity, f.score] for f in fixes])


def test_the_live_node_the_bag_and_its_csv_give_the_same_fixes(ros, tmp_path):
    bag = record_trial(tmp_path)
    topics = [f'ranges/{anchor}' for anchor in read_anchors(tmp_path / 'anchors.csv').ids]
    parameters = {'anchors_file': str(tmp_path / 'anchors.csv'), 'range_topics': topics}
    ros.start('localizer', parameters | {'use_sim_time': True})
    published = ros.listen('fixes', 'rangefix_ros/msg/FixArray')

    assert main(['convert', bag, tmp_path / 'log.csv']) == 0
    offline, from_csv = locate(bag, tmp_path), locate(tmp_path / 'log.csv', tmp_path)
    end = offline[-1].time
    play(ros, bag, end + 1.2)
    ros.until(lambda: published and seconds(published[-1].header.stamp) >= end, 'the last fixes')
    live = [fix for message in published for fix in fixes_of(message) if fix.time <= end]

    assert len(offline) > 200
    assert any(fix.corrupted for fix in offline)
    assert verdicts(live) == verdicts(offline) == verdicts(from_csv)
    assert numbers(live) == pytest.approx(numbers(offline), abs=1e-9, nan_ok=True)
    np.testing.assert_array_equal(numbers(from_csv), numbers(offline))
