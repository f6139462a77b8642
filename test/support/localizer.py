"""A localizer node on a simulated clock that the test turns."""

import numpy as np
from support.ros import latest_diagnoses
from support.tables import LAYOUT_B

from rangefix import Measurements
from rangefix.messages.convert import Composer, fixes_of, seconds


def anchor_parameters(anchors):
    return {
        'anchors.ids': list(anchors),
        **{f'anchors.{name}.position': list(map(float, xy)) for name, xy in anchors.items()},
    }


class Trial:
    def __init__(self, ros, anchors=LAYOUT_B, *ros_arguments, **parameters):
        from rangefix.nodes.common.base import message_type

        self.ros, self.time = ros, 1000.0
        self.composer = Composer(message_type)
        self._rng = np.random.default_rng(0)
        defaults = {'use_sim_time': True, 'rate': 1.0, 'latency': 0.1}
        given = defaults | (anchor_parameters(anchors) if anchors else {}) | parameters
        self.process = ros.start('localizer', given, *ros_arguments)
        self.messages = ros.listen('fixes', 'rangefix_ros/msg/FixArray')
        self.diagnostics = ros.listen('/diagnostics', 'diagnostic_msgs/msg/DiagnosticArray')
        self.clock = ros.publisher('/clock', 'rosgraph_msgs/msg/Clock')
        self.ranges = ros.publisher('ranges', 'rangefix_ros/msg/RangeArray', reliable=False)
        ros.until(lambda: self.diagnostics, 'the node to run')

    def run(self, duration_s, ranges, noise=0.05):
        """Send {target: {anchor: range}} once a second. Return the last fixes, by target."""
        rows = [(t, a, value) for t, links in ranges.items() for a, value in links.items()]
        targets, anchors, values = zip(*rows, strict=True) if rows else ([], [], [])
        for _ in range(duration_s):
            self.time += 1
            noisy = values + noise * self._rng.standard_normal(len(values))
            self.send(Measurements(self.time, targets, anchors, noisy))
            self.tick(self.time + 0.2)
        return self.fixes_at(self.time)

    def send(self, rows):
        self.ranges.publish(self.composer.ranges(rows))

    def tick(self, time):
        self.clock.publish(self.clock.msg_type(clock=self.composer.stamp(time)))

    def fixes_at(self, time):
        def has_come():
            return self.messages and seconds(self.messages[-1].header.stamp) == time

        self.ros.until(has_come, f'the fixes at {time}')
        return {fix.target: fix for fix in fixes_of(self.messages[-1])}

    def set(self, values):
        return self.ros.set_parameters('/localizer', values)

    def diagnosis(self, part, condition=lambda status: True):
        """Wait for a status that meets the condition."""

        def found():
            status = latest_diagnoses(self.diagnostics[-1:]).get(f'localizer: {part}')
            return status if status and condition(status) else None

        return self.ros.until(found, f'diagnostics of {part}')
