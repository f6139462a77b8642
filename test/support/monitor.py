"""A monitor node, and made-up messages for it."""

import json
import math
import re
from http.client import HTTPConnection

import numpy as np

from rangefix import AnchorHealth, Anchors, Fix, Status
from rangefix.messages.convert import Composer

SQUARE = Anchors(['A1', 'A2', 'A3', 'A4'], [(0, 0), (100, 0), (100, 100), (0, 100)])


def fix(target, x=30.0, y=40.0, time=0.0, status='ok', **others):
    values = {
        'position': np.array([x, y, 0.0]) if status != 'no_fix' else np.full(3, math.nan),
        'covariance': np.eye(2),
        'velocity': np.zeros(3),
        'velocity_covariance': np.eye(2),
    }
    return Fix(time=time, target=target, status=Status(status), **values | others)


def health(anchor, state, **others):
    return AnchorHealth(
        anchor=anchor, state=state, rate_hz=2.0, loss=0.25, clock_offset_s=0.0, **others
    )


class Monitor:
    """The running node."""

    def __init__(self, ros, *ros_arguments, **parameters):
        self.process = ros.start('monitor', {'port': 0} | parameters, *ros_arguments)
        said = ros.until(lambda: re.search(r'http://127.0.0.1:(\d+)/', self.process.output))
        self.url, self.port = said[0], int(said[1])

    def ask(self, path, method='GET', **headers):
        connection = HTTPConnection('127.0.0.1', self.port, timeout=60)
        try:
            connection.request(method, path, headers=headers)
            response = connection.getresponse()
            return response.status, response.read().decode()
        finally:
            connection.close()

    def state(self, query=''):
        return json.loads(self.ask(f'/state.json{query}')[1])


class Feed:
    """Publishes `fixes` and `anchors` over and over, as a localizer does. Change them at will."""

    def __init__(self, ros, fixes, anchors=SQUARE, records=()):
        from rangefix.nodes.common.base import message_type

        self.fixes, self.time, self.is_paused = fixes, 100.0, False
        self.composer = Composer(message_type)
        self._anchors = self.composer.anchors(0.0, anchors, records)
        self._publishers = [
            ros.publisher('fixes', 'rangefix_ros/msg/FixArray'),
            ros.publisher('anchors', 'rangefix_ros/msg/AnchorArray'),
        ]
        ros.node.create_timer(0.25, self._publish)

    def _publish(self):
        if not self.is_paused:
            self.time += 0.25
            self._publishers[1].publish(self._anchors)
            self._publishers[0].publish(self.composer.fixes(self.time, self.fixes))
