"""Takes readings out of one topic's messages, as a `RangeMapping` says."""

import logging
import math
from collections.abc import Callable, Iterator, Sequence
from itertools import repeat
from numbers import Real
from typing import Any, NamedTuple

from rangefix.errors import InputError
from rangefix.messages.convert import PACKAGE, range_or_nan, seconds
from rangefix.messages.field_path import FieldPath, fields_of
from rangefix.messages.mapping import ARRIVAL, SENSOR_RANGE, RangeMapping
from rangefix.units import DURATIONS, LENGTHS

_log = logging.getLogger(__name__)

_FLAGS = {'false': '0', 'true': '1'}


class Row(NamedTuple):
    """One row of `Measurements`."""

    time: float
    target: str
    anchor: str
    range: float
    sigma: float
    rssi: float


class RangeReader:
    """Reads rclpy's messages and those of `rosbags` alike. Raises `InputError` on a misfit."""

    def __init__(self, mapping: RangeMapping, topic: str, type_name: str):
        self._topic = topic
        self._mapping = mapping = mapping.for_type(type_name)
        self._follows_rep_117 = type_name == SENSOR_RANGE
        self._unit = LENGTHS[mapping.unit].as_integer_ratio()
        self._absent = mapping.absent_values()
        self._is_ours = type_name.startswith(f'{PACKAGE}/')
        self._statuses = set(map(_status, mapping.status_ok or mapping.status_bad))
        self.dropped_by_status = 0
        self._warned_of_zero = False
        ids = mapping.ids_in(topic) or {}
        anchor = ids.get('anchor', mapping.anchor_id)
        self._has_anchor = bool(anchor or mapping.anchor_field or mapping.anchor_order)
        self._getters = [
            _getter('' if mapping.stamp_field == ARRIVAL else mapping.stamp_field, None),
            _getter(mapping.target_field, ids.get('target', mapping.target_id)),
            _getter(mapping.anchor_field, anchor),
            _getter(mapping.range_field, math.nan),
            _getter(mapping.sigma_field or mapping.variance_field, math.nan),
            _getter(mapping.rssi_field, math.nan),
            _getter(mapping.status_field, None),
        ]

    def rows(self, message: Any, arrival: float) -> list[Row]:
        """The message's readings. Those without a stamp get `arrival`."""
        try:
            self._check_complete(message)
            return list(self._rows(message, arrival))
        except InputError as error:
            raise InputError(f'{self._topic}: {error}') from None

    def _check_complete(self, message: Any) -> None:
        if not (self._mapping.range_field or self._mapping.rssi_field):
            fields = ', '.join(fields_of(message))
            raise InputError(f'the mapping needs a range_field or rssi_field; there are: {fields}')
        if not self._has_anchor:
            raise InputError(
                'nothing says which anchor this is. Write {anchor} for its id in the name of the '
                'topic, or give the mapping an anchor_field, anchor_order or anchor_id'
            )

    def _rows(self, message: Any, arrival: float) -> Iterator[Row]:
        mapping, absent = self._mapping, self._absent
        is_valid = not self._follows_rep_117 or _within_limits(message)
        values = [getter(message) for getter in self._getters]
        for place, (stamp, target, anchor, distance, spread, rssi, status) in _flattened(values):
            if self._statuses and (_status(status) in self._statuses) == bool(mapping.status_bad):
                self.dropped_by_status += 1
                continue
            distance = _number(distance, mapping.range_field)
            rssi = _number(rssi, mapping.rssi_field)
            if self._is_ours:
                distance = range_or_nan(distance, rssi)
            if distance in absent or rssi in absent:
                distance, rssi = (math.nan if v in absent else v for v in (distance, rssi))
                if math.isnan(distance) and math.isnan(rssi):
                    continue
            if mapping.anchor_order:
                if place >= len(mapping.anchor_order):
                    continue
                anchor = mapping.anchor_order[place]
            time = self._seconds(stamp) or self._time_of_whole(message, arrival)
            distance = self._metres(distance) if is_valid else math.nan
            yield Row(time, _id(target), _id(anchor), distance, self._sigma(spread, message), rssi)

    def _time_of_whole(self, message: Any, arrival: float) -> float:
        """The time of a reading that has no stamp of its own."""
        stamp = getattr(getattr(message, 'header', None), 'stamp', None)
        if self._mapping.stamp_field == ARRIVAL or not (stamp or self._mapping.stamp_field):
            return arrival
        if time := self._seconds(stamp):
            return time
        if arrival and not self._warned_of_zero:
            self._warned_of_zero = True
            _log.warning('%s has stamps of 0: using the time of arrival', self._topic)
        return arrival

    def _seconds(self, stamp: Any) -> float:
        """0 where there is no time to be had."""
        if stamp is None:
            return 0.0
        if hasattr(stamp, 'nanosec'):
            return seconds(stamp)
        time = _number(stamp, self._mapping.stamp_field) * DURATIONS[self._mapping.time_unit]
        return time if math.isfinite(time) else 0.0

    def _sigma(self, spread: Any, message: Any) -> float:
        mapping = self._mapping
        is_variance = bool(mapping.variance_field)
        if self._follows_rep_117 and not (is_variance or mapping.sigma_field):
            spread, is_variance = getattr(message, 'variance', 0.0), True  # Humble has none
        spread = _number(spread, mapping.sigma_field or mapping.variance_field)
        if not spread > 0:
            return mapping.sigma or math.nan
        return self._metres(math.sqrt(spread) if is_variance else spread)

    def _metres(self, length: float) -> float:
        """Dividing last keeps 1001 mm from becoming 1.0010000000000001 m."""
        return length * self._unit[0] / self._unit[1]


def _getter(path: str, constant: Any) -> Callable[[Any], Any]:
    return FieldPath(path) if path else lambda _: constant


def _flattened(values: Sequence[Any], place: int = 0) -> Iterator[tuple[int, Sequence[Any]]]:
    """Walk the lists among `values` side by side. `place` is the index in the innermost one."""
    lengths = {len(value) for value in values if type(value) is list}
    if not lengths:
        yield place, values
    elif 0 not in lengths:
        if len(lengths) > 1:
            raise InputError(f'the arrays differ in length: {sorted(lengths)}')
        columns = (value if type(value) is list else repeat(value) for value in values)
        for index, entries in enumerate(zip(*columns, strict=False)):
            if list in map(type, entries):
                yield from _flattened(entries, index)
            else:
                yield index, entries


def _within_limits(message: Any) -> bool:
    """REP 117. Many drivers leave both limits at 0, which limits nothing here."""
    if message.max_range > message.min_range:
        return message.min_range <= message.range <= message.max_range
    return math.isfinite(message.range)


def _number(value: Any, path: str) -> float:
    if type(value) is float:
        return value
    if not isinstance(value, Real):
        inside = ', '.join(fields_of(value))
        raise InputError(f'{path} is not a number' + (f'; it holds: {inside}' if inside else ''))
    return float(value)


def _status(value: Any) -> float | str:
    """One form for a field's value and the text that names it: 1, '1', '0x01' and 'true' agree."""
    if inside := ', '.join(fields_of(value)):
        raise InputError(f'status_field is not a number, a flag or text; it holds: {inside}')
    text = (_id(value) if isinstance(value, bytes) else str(value)).strip().lower()
    try:
        number = int(text, 16) if text.startswith('0x') else float(_FLAGS.get(text, text))
    except ValueError:
        return text
    return text if math.isnan(number) else number


def _id(value: Any) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, bytes):  # rclpy's form of a field of type byte
        return str(int.from_bytes(value, 'big'))
    if not isinstance(value, Real):
        raise InputError(
            f'an id is text or a number, not a message of {", ".join(fields_of(value))}'
        )
    return str(value).removesuffix('.0')
