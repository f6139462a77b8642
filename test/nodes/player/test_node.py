from itertools import pairwise

import numpy as np
from support.ros import latest_diagnoses, values_of

from rangefix.files.anchors import write_anchors
from rangefix.files.bags.write import write_log_bag
from rangefix.files.logs.write import write_log
from rangefix.messages.convert import fixes_of, seconds
from rangefix.sim.recording import record
from rangefix.sim.scenes import make_scene


def test_when_a_bag_loops_the_second_lap_equals_the_first(ros, tmp_path):
    scene = make_scene(target_count=3)
    log, _ = record(scene, 40)
    log.time = log.time + 1.7e9
    write_log_bag([log], tmp_path / 'log.mcap')
    write_anchors(scene.anchors, tmp_path / 'anchors.csv')
    messages = ros.listen('fixes', 'rangefix_ros/msg/FixArray')
    node = ros.start(
        'localizer', {'use_sim_time': True, 'anchors_file': 'anchors.csv', 'rate': 0.5}
    )
    ros.meet('localizer')
    ros.start('player', {'log': 'log.mcap', 'speed': 40, 'loop': True})

    def jumps():
        stamps = [seconds(message.header.stamp) for message in list(messages)]
        return [index for index, (a, b) in enumerate(pairwise(stamps), start=1) if b < a]

    ros.until(lambda: len(jumps()) >= 2, 'two laps')
    second, third = jumps()[:2]
    laps = [
        [(fix.time, *fix.position) for message in lap for fix in fixes_of(message)]
        for lap in (messages[:second], messages[second:third])
    ]
    assert len(laps[0]) > 50 and 'jumped back' in node.output
    np.testing.assert_array_equal(*laps)


def test_it_waits_for_the_localizer_although_a_recorder_is_there_first(ros, tmp_path):
    scene = make_scene(target_count=3)
    log, _ = record(scene, 5)
    write_log([log], tmp_path / 'log.csv')
    write_anchors(scene.anchors, tmp_path / 'anchors.csv')
    diagnostics = ros.listen('/diagnostics', 'diagnostic_msgs/msg/DiagnosticArray')
    ros.listen('ranges', 'rangefix_ros/msg/RangeArray')
    player = ros.start('player', {'log': 'log.csv', 'speed': 20, 'localizer': 'localizer'})
    ros.meet('player')
    ros.start('localizer', {'use_sim_time': True, 'anchors_file': 'anchors.csv'})
    ros.until(lambda: 'has been played' in player.output, 'the end of the log')

    def has_every_reading():
        status = latest_diagnoses(diagnostics).get('localizer: input')
        return status and values_of(status)['readings'] == str(len(log))

    ros.until(has_every_reading, 'every reading')


def test_a_log_that_ros_cannot_stamp_is_refused(ros, tmp_path):
    (tmp_path / 'log.csv').write_text('time,target,anchor,range\n-5,T,A,1\n')
    process = ros.start('player', {'log': 'log.csv'})
    assert process.wait(60) == 2 and 'times below 0' in process.output
