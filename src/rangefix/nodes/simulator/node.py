"""The simulator node: a seeded scene's readings, as they happen, and its ground truth."""

import logging
import math
from collections import deque
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import numpy as np
from rcl_interfaces.srv import SetParametersAtomically
from rclpy.parameter import Parameter

from rangefix.anchors import Anchors
from rangefix.files.anchor_parameters import parameters_of
from rangefix.measurements import Measurements
from rangefix.messages.sensors import SensorComposer
from rangefix.nodes.common.base import BaseNode, message_type
from rangefix.nodes.common.meeting import ask, wait_until_heard
from rangefix.nodes.common.playback import TURN_S, SimulatedClock, send_readings
from rangefix.nodes.common.run import run
from rangefix.nodes.simulator.interface import DATUM, RANGES, SURVEY, TRUTH, SimulatorSettings
from rangefix.nodes.simulator.sensors import Letter, Sensors
from rangefix.sim.scenes import make_scene
from rangefix.sim.settings import SceneSettings

_log = logging.getLogger(__name__)


class SimulatorNode(BaseNode):
    def __init__(self) -> None:
        super().__init__('simulator')
        own = self.declare_settings(SimulatorSettings)
        settings = self.declare_settings(SceneSettings)
        self._scene = make_scene(**asdict(settings))
        self._composer = SensorComposer(message_type, own.frame_id)
        self._sensors = Sensors(self, self._composer, self._scene, settings)
        moored = self._scene.anchors
        self._anchors = Anchors(moored.ids, moored.positions, DATUM if settings.swing else None)
        self._ranges = {
            anchor: self.publisher(RANGES, RANGES.name.replace('<anchor>', anchor))
            for anchor in self._scene.anchors.ids
        }
        self._truth = self.publisher(TRUTH)
        self.publisher(SURVEY).publish(self._composer.anchors(self.now(), self._anchors))
        self._own_clock = SimulatedClock(self, own.speed) if own.publish_clock else None
        turns = self._run(own.localizer and self.check_topic_name(own.localizer))
        self.every(TURN_S, lambda: next(turns, None))

    def _run(self, localizer: str) -> Iterator[None]:
        """Each `yield` ends a turn of the timer."""
        if localizer:
            yield from self._configure(localizer)
        while not (self._own_clock or self.now()):
            yield  # somebody else's /clock has not started
        start = 0.0 if self._own_clock else float(math.ceil(self.now()))
        while True:
            step = self._scene.step()
            rows, end, truth = step.measurements, start + step.time, step.truth
            rows.time = rows.time + start
            letters = deque(self._sensors.letters(self._scene.aids, self._anchors, start))
            yield from self._send_until(end, rows, letters)
            self._truth.publish(
                self._composer.truth(end, truth.target, truth.position, truth.corrupted)
            )

    def _send_until(self, end: float, rows: Measurements, letters: deque[Letter]) -> Iterator[None]:
        clock = self._own_clock
        while True:
            now = clock.time if clock else self.now()
            while letters and (letters[0].time <= now or now >= end):
                _, publisher, message = letters.popleft()
                publisher.publish(message)
            due = int(np.searchsorted(rows.time, now, side='right'))
            self._send(rows[:due])
            rows = rows[due:]
            if now >= end:
                break
            if clock:
                yield from clock.turn()
            else:
                yield
        if not clock:
            yield  # even a simulator that cannot keep up has to notice Ctrl-C

    def _send(self, rows: Measurements) -> None:
        for anchor in set(rows.anchor):
            # A range between nodes reaches the shore through the first anchor.
            publisher = self._ranges.get(anchor) or next(iter(self._ranges.values()))
            send_readings(publisher, rows[rows.anchor == anchor])

    def _configure(self, localizer: str) -> Iterator[None]:
        values: dict[str, Any] = parameters_of(self._anchors) | self._sensors.parameters()
        for anchor in self._anchors.ids if self._anchors.datum else ():
            del values[f'anchors.{anchor}.position']  # that of its sinker
        values['range_topics'] = [publisher.topic_name for publisher in self._ranges.values()]
        request = SetParametersAtomically.Request(
            parameters=[Parameter(name, value=v).to_parameter_msg() for name, v in values.items()]
        )
        service = f'{localizer}/set_parameters_atomically'
        answer = yield from ask(self, service, SetParametersAtomically, request)
        if not answer.result.successful:
            _log.error("%s refuses the scene's anchors: %s", localizer, answer.result.reason)
            return
        publishers = [*self._ranges.values(), *self._sensors.publishers.values()]
        yield from wait_until_heard(self, publishers, localizer)


def main() -> None:
    run(SimulatorNode)
