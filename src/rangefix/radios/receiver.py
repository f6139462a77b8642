"""Measurements from the radios on one or several serial ports."""

import logging
import os
import time
from collections import Counter, deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from rangefix.errors import InputError
from rangefix.limits import MAX_ANCHORS, MAX_ID_LENGTH
from rangefix.measurements import Measurements
from rangefix.radios.addresses import AddressBook
from rangefix.radios.dialogue import QUIET_AFTER_S, Condition, Reading, State
from rangefix.radios.link_statistics import LinkStatistics, LinkSummary
from rangefix.radios.makes import MAKES
from rangefix.radios.port_settings import PortSettings
from rangefix.radios.serial_port import SerialPort

_log = logging.getLogger(__name__)

_BACKLOG_READINGS = 20_000
_CLOSE_WITHIN_S = 2.0


@dataclass(frozen=True)
class Radio:
    """The radio on a port. `id` is an anchor's for sensniff, and a target's for a DWM1001 tag."""

    id: str
    device: str
    settings: PortSettings = field(default_factory=PortSettings)

    def __post_init__(self) -> None:
        if not 0 < len(self.id.strip()) <= MAX_ID_LENGTH:
            raise InputError(f'the id of a radio needs 1 to {MAX_ID_LENGTH} characters')
        if not self.device.strip() or '\0' in self.device:
            raise InputError(f'radio {self.id!r} needs a device, such as /dev/ttyUSB0')

    def __str__(self) -> str:
        return f'{self.id} on {self.device}'

    @property
    def is_tag(self) -> bool:
        return MAKES[self.settings.radio].is_tag


@dataclass(frozen=True)
class RadioHealth:
    radio: Radio
    condition: Condition
    counts: dict[str, int]
    links: dict[str, LinkSummary]


class Receiver:
    """Reads the ports inside a `with` block. `clock` stamps each reading as it arrives.

    That a port is missing is logged only after `patience_s`, or once it is back: what supplies the
    ports may be starting or stopping together with us.
    """

    def __init__(
        self,
        radios: Sequence[Radio],
        book: AddressBook,
        clock: Callable[[], float] = time.time,
        patience_s: float = 0.0,
    ):
        _check_distinct(radios)
        self._feeds = [_Feed(radio, book, clock, patience_s) for radio in radios]

    def __enter__(self) -> 'Receiver':
        for feed in self._feeds:
            feed.port.start()
        return self

    def __exit__(self, *_: object) -> None:
        for feed in self._feeds:
            feed.port.stop()
        deadline = time.monotonic() + _CLOSE_WITHIN_S
        for feed in self._feeds:
            feed.port.join(max(deadline - time.monotonic(), 0))

    def take(self) -> Measurements:
        """Return what arrived since the last call, in time order. Log changes in ports' states."""
        rows = sorted((row for feed in self._feeds for row in feed.take()), key=lambda row: row[0])
        if not rows:
            return Measurements([], [], [])
        stamps, targets, anchors, ranges, rssi = zip(*rows, strict=True)
        return Measurements(stamps, targets, anchors, range=ranges, rssi=rssi)

    def conditions(self) -> dict[Radio, Condition]:
        return {feed.radio: feed.condition() for feed in self._feeds}

    def health(self) -> list[RadioHealth]:
        return [feed.health() for feed in self._feeds]


class _Feed:
    """What one port delivers: queued by the port's thread, then filtered, named and counted."""

    def __init__(
        self, radio: Radio, book: AddressBook, clock: Callable[[], float], patience_s: float
    ):
        self.port = SerialPort(radio.device, radio.settings, self._queue)
        self.radio, self._book, self._clock = radio, book, clock
        self._backlog: deque[tuple[float, float, Reading]] = deque()
        self._links = LinkStatistics()
        self._kept = self._filtered = self._shed = 0
        self._kept_at = time.monotonic()
        self._filtered_since_kept: Reading | None = None
        self._logged = self.port.condition
        self._patience_s = patience_s
        self._absence: tuple[Condition, float] | None = None

    def take(self) -> list[tuple[float, str, str, float, float]]:
        rows = []
        is_tag = self.radio.is_tag
        for _ in range(len(self._backlog)):
            stamp, now, reading = self._backlog.popleft()
            if not is_tag and not self._book.admits(reading.address, reading.pan):
                self._filtered += 1
                self._filtered_since_kept = self._filtered_since_kept or reading
                continue
            name = self._book.name(reading.address)
            self._links.add(name, reading, now)
            self._kept, self._kept_at, self._filtered_since_kept = self._kept + 1, now, None
            target, anchor = (self.radio.id, name) if is_tag else (name, self.radio.id)
            rows.append((stamp, target, anchor, reading.range_m, reading.rssi_dbm))
        self._log_change()
        return rows

    def health(self) -> RadioHealth:
        counts = {
            'readings': self._kept,
            'filtered out': self._filtered,
            'shed': self._shed,
            'reconnections': max(self.port.openings - 1, 0),
        }
        links = self._links.summaries(time.monotonic())
        return RadioHealth(self.radio, self.condition(), counts, links)

    def _queue(self, readings: list[Reading]) -> None:
        if len(self._backlog) >= _BACKLOG_READINGS:
            self._shed += len(readings)
            return
        stamp, now = self._clock(), time.monotonic()
        self._backlog.extend((stamp, now, reading) for reading in readings)

    def condition(self) -> Condition:
        condition, stranger = self.port.condition, self._filtered_since_kept
        is_starved = time.monotonic() - self._kept_at > QUIET_AFTER_S
        if condition.state is State.RECEIVING and stranger and is_starved:
            pan = '' if stranger.pan is None else f' on PAN {stranger.pan:#06x}'
            return Condition(
                State.FILTERED, f'every sender is filtered out, such as {stranger.address}{pan}'
            )
        return condition

    def _log_change(self) -> None:
        condition, now = self.condition(), time.monotonic()
        if condition.state is State.ABSENT and self._logged.state is not State.ABSENT:
            self._absence = self._absence or (condition, now)
            if now - self._absence[1] < self._patience_s:
                return
        elif self._absence and self.port.openings > 1:
            self._log_once(self._absence[0])
        self._absence = None
        self._log_once(condition)

    def _log_once(self, condition: Condition) -> None:
        if condition != self._logged:
            self._logged = condition
            _log.log(condition.state.log_level, '%s: %s', self.radio, condition.explanation)


def _check_distinct(radios: Sequence[Radio]) -> None:
    if len(radios) > MAX_ANCHORS:
        raise InputError(f'{len(radios)} ports given; the limit is {MAX_ANCHORS}')
    for name, count in Counter(radio.id for radio in radios).items():
        if count > 1:
            raise InputError(f'{count} radios have the id {name!r}')
    owners: dict[str, Radio] = {}
    for radio in radios:
        if (owner := owners.setdefault(os.path.realpath(radio.device), radio)) is not radio:
            raise InputError(f'{owner.id!r} and {radio.id!r} are both on {radio.device}')
