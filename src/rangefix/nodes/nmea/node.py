"""The NMEA node: fixes in, NMEA 0183 out. It is a process of its own, so as to delay no other."""

import logging
import math
from collections.abc import Iterator, Sequence
from typing import Any

from rangefix.fix import Status
from rangefix.messages.convert import fixes_of, seconds
from rangefix.nmea.outlets import open_outlet
from rangefix.nmea.stream import PlacedAnchor, Talker
from rangefix.nodes.common.base import BaseNode
from rangefix.nodes.common.diagnosis import Diagnosis, Level
from rangefix.nodes.common.run import run
from rangefix.nodes.nmea.interface import ANCHORS, FIXES, NmeaNodeSettings

_log = logging.getLogger(__name__)

_BACKLOG_PERIOD_S = 0.05
_QUIET_REPORTS = 10


class NmeaNode(BaseNode):
    def __init__(self) -> None:
        super().__init__('nmea')
        settings = self.declare_settings(NmeaNodeSettings, self._change)
        self._talker = Talker(settings)
        self._outlets = [
            open_outlet(address.strip(), settings.baud) for address in settings.outputs
        ]
        self._sentences = self._reports_without_fixes = 0
        self._problem = ''
        self._warned: set[str] = set()
        self.subscribe(FIXES, self._speak)
        self.subscribe(ANCHORS, self._note_anchors)
        self.every(_BACKLOG_PERIOD_S, self._send)
        self.publish_diagnostics(self._diagnose)

    def destroy_node(self) -> None:
        for outlet in self._outlets:
            outlet.close()
        super().destroy_node()

    def _change(self, settings: NmeaNodeSettings) -> None:
        self._talker.settings = settings

    def _note_anchors(self, message: Any) -> None:
        self._talker.anchors = [
            PlacedAnchor(
                anchor.id, (anchor.latitude, anchor.longitude, anchor.altitude), anchor.state
            )
            for anchor in message.anchors
        ]

    def _speak(self, message: Any) -> None:
        fixes = fixes_of(message)
        places = [(fix.latitude, fix.longitude, fix.altitude) for fix in message.fixes]
        self._send(self._talker.sentences(seconds(message.header.stamp), fixes, places))
        self._reports_without_fixes = 0
        own = self._talker.settings.own
        if any(fix.status != Status.NO_FIX and math.isnan(fix.latitude) for fix in message.fixes):
            self._admit(
                'the fixes have no latitude: give the localizer geodetic anchors or a datum'
            )
        elif own and fixes and all(fix.target != own for fix in fixes):
            self._admit(f'the own vessel {own!r} is not among the targets at present')
        else:
            self._admit('')

    def _send(self, sentences: Sequence[str] = ()) -> None:
        self._sentences += len(sentences)
        for outlet in self._outlets:
            outlet.send(sentences)

    def _admit(self, problem: str) -> None:
        self._problem = problem
        if problem and problem not in self._warned:
            self._warned.add(problem)
            _log.warning('%s', problem)

    def _diagnose(self) -> Iterator[Diagnosis]:
        self._reports_without_fixes += 1
        if self._reports_without_fixes > _QUIET_REPORTS:
            self._admit(f'nothing arrives on {self.resolve_topic_name(FIXES.name)}')
        yield _diagnosis('input', self._problem, {'sentences': self._sentences})
        for outlet in self._outlets:
            yield _diagnosis(outlet.name, outlet.problem, {})


def _diagnosis(part: str, problem: str, values: dict[str, int]) -> Diagnosis:
    return Diagnosis(part, Level.WARN if problem else Level.OK, problem or 'ok', values)


def main() -> None:
    run(NmeaNode)
