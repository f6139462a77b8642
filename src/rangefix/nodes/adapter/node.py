"""The adapter node: other people's range messages in, `RangeArray`s out."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from rangefix.errors import InputError
from rangefix.messages.convert import Composer, measurements_from
from rangefix.messages.mapping import RangeMapping, full_type_name
from rangefix.messages.range_reader import RangeReader
from rangefix.nodes.adapter.interface import RANGES
from rangefix.nodes.common.base import BaseNode, message_type
from rangefix.nodes.common.diagnosis import Diagnosis, Level
from rangefix.nodes.common.run import run
from rangefix.nodes.common.topics import Topic

_log = logging.getLogger(__name__)

_SEARCH_PERIOD_S = 0.5
_SEARCHES_BEFORE_WARNING = 10
_MOST_SOURCES = 1000


@dataclass
class _Source:
    reader: RangeReader
    readings: int = 0
    readings_reported: int = 0
    problem: str = ''
    has_failed_lately: bool = False


class AdapterNode(BaseNode):
    """Watches the ROS graph, and subscribes to each topic of the mapping as it appears."""

    def __init__(self) -> None:
        super().__init__('adapter')
        mapping = self.declare_settings(RangeMapping)
        if not (mapping.topics or mapping.type):
            raise InputError("set topics, such as ['uwb/{anchor}/range'], or type")
        if mapping.type:
            message_type(full_type_name(mapping.type))
        self._mapping = replace(mapping, topics=tuple(map(self._absolute, mapping.topics)))
        self._composer = Composer(message_type)
        self._ranges = self.publisher(RANGES)
        self._sources: dict[str, _Source] = {}
        self._misfits: dict[str, str] = {}
        self._searches = 0
        self._search()
        self.every(_SEARCH_PERIOD_S, self._search)
        self.publish_diagnostics(self._diagnose)

    def _absolute(self, pattern: str) -> str:
        if not set('{*') & set(pattern):
            return self.resolve_topic_name(self.check_topic_name(pattern.strip()))
        return pattern if pattern.startswith('/') else f'{self.get_namespace()}/{pattern}'

    def _search(self) -> None:
        for name, types in self.get_topic_names_and_types():
            is_named = not self._mapping.topics or self._mapping.ids_in(name) is not None
            is_new = name not in self._sources and name != self._ranges.topic_name
            if is_named and is_new and len(self._sources) < _MOST_SOURCES:
                if readable := [kind for kind in types if self._mapping.accepts(kind)]:
                    self._listen(name, readable[0])
                elif self._mapping.topics and len(self._misfits) < _MOST_SOURCES:
                    self._misfits[name] = types[0]
        self._searches += 1
        if self._searches == _SEARCHES_BEFORE_WARNING and not self._sources:
            _log.warning('%s', self._nothing_found())

    def _listen(self, name: str, type_name: str) -> None:
        source = self._sources[name] = _Source(RangeReader(self._mapping, name, type_name))
        try:
            self.subscribe(Topic(name, type_name, 'in', ''), partial(self._translate, source))
        except InputError as error:
            self._admit(source, f'{name}: {error}')
        else:
            _log.info('reading %s (%s)', name, type_name)

    def _translate(self, source: _Source, message: Any) -> None:
        try:
            if rows := source.reader.rows(message, self.now()):
                self._ranges.publish(self._composer.ranges(measurements_from(rows)))
                source.readings += len(rows)
        except InputError as error:
            self._admit(source, str(error))

    def _admit(self, source: _Source, problem: str) -> None:
        if not source.problem:
            _log.error('%s', problem)
        source.problem, source.has_failed_lately = problem, True

    def _nothing_found(self) -> str:
        wanted = ', '.join(self._mapping.topics) or f'any topic of type {self._mapping.type}'
        remedy = 'which is not `type`' if self._mapping.type else 'which needs a range_field'
        misfits = [f'; {name} is a {kind}, {remedy}' for name, kind in self._misfits.items()]
        return f'nobody publishes ranges on {wanted}{"".join(misfits[:5])}'

    def _diagnose(self) -> Iterator[Diagnosis]:
        if not self._sources:
            yield Diagnosis('input', Level.WARN, self._nothing_found())
        for name, source in self._sources.items():
            recent = source.readings - source.readings_reported
            source.readings_reported = source.readings
            level, message = (
                (Level.OK, 'ok') if source.readings else (Level.WARN, 'no readings yet')
            )
            dropped = source.reader.dropped_by_status
            if dropped and not source.readings:
                message = 'every reading is dropped for its status'
            if source.problem and recent and not source.has_failed_lately:
                source.problem = ''
                _log.info('%s can be read again', name)
            if source.problem and not recent:
                level, message = Level.ERROR, source.problem
            source.has_failed_lately = False
            values = {'readings': source.readings, 'readings in the last second': recent}
            if self._mapping.status_field:
                values['dropped by status'] = dropped
            yield Diagnosis(name, level, message, values)


def main() -> None:
    run(AdapterNode)
