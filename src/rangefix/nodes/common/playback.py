"""What the simulator and the player share. Each is a generator, run a turn at a time by a timer."""

import time
from collections.abc import Iterator
from typing import Any

from rangefix.measurements import Measurements
from rangefix.messages.convert import Composer
from rangefix.nodes.common.base import BaseNode, message_type
from rangefix.nodes.common.topics import CLOCK

TURN_S = 0.02
_LONGEST_TURN_S = 0.1
_MOST_ROWS_A_MESSAGE = 500  # larger ones go in fragments, of which best effort can lose one


class SimulatedClock:
    """Runs at `speed` times real time, but slows down rather than leap when the machine is busy."""

    def __init__(self, node: BaseNode, speed: float):
        self._publisher, self._speed = node.publisher(CLOCK), speed
        self._composer = Composer(message_type)
        self._last_turn = time.monotonic()
        self.time = 0.0

    def turn(self) -> Iterator[None]:
        """Publish the time, end the timer's turn, and move on in the next."""
        self._publisher.publish(self._publisher.msg_type(clock=self._composer.stamp(self.time)))
        yield
        now = time.monotonic()
        self.time += self._speed * min(now - self._last_turn, _LONGEST_TURN_S)
        self._last_turn = now


def send_readings(publisher: Any, rows: Measurements) -> None:
    composer = Composer(message_type)
    for start in range(0, len(rows), _MOST_ROWS_A_MESSAGE):
        publisher.publish(composer.ranges(rows[start : start + _MOST_ROWS_A_MESSAGE]))
