"""Rate, loss and signal of the links that one radio hears."""

import math
from collections import OrderedDict, deque
from dataclasses import dataclass
from statistics import median
from typing import NamedTuple

from rangefix.limits import MAX_LINKS_PER_PORT
from rangefix.radios.dialogue import Reading

_WINDOW_S = 60.0
_WINDOW_PACKETS = 200
_FORGET_AFTER_S = 600.0
_LONGEST_GAP = 64
"""A longer jump in sequence numbers is taken for a reboot, which restarts them at random."""


@dataclass(frozen=True)
class LinkSummary:
    """Over the last minute or 200 packets. Signal and range are medians. NaN where unknown."""

    rate_hz: float
    loss: float
    rssi_dbm: float
    range_m: float
    silent_s: float

    def __str__(self) -> str:
        figures = (
            (self.rate_hz, '{:.2f} Hz'),
            (self.loss, '{:.0%} lost'),
            (self.rssi_dbm, '{:.0f} dBm'),
            (self.range_m, '{:.2f} m'),
            (self.silent_s, 'heard {:.0f} s ago'),
        )
        return ', '.join(form.format(value) for value, form in figures if not math.isnan(value))


class LinkStatistics:
    """Keeps the links heard most recently, by the name of their far end."""

    def __init__(self) -> None:
        self._links: OrderedDict[str, _Link] = OrderedDict()

    def add(self, name: str, reading: Reading, now: float) -> None:
        if name not in self._links:
            self._links[name] = _Link()
        self._links[name].add(reading, now)
        self._links.move_to_end(name)
        if len(self._links) > MAX_LINKS_PER_PORT:
            self._links.popitem(last=False)

    def summaries(self, now: float) -> dict[str, LinkSummary]:
        every = {name: link.summary(now) for name, link in sorted(self._links.items())}
        return {name: link for name, link in every.items() if link.silent_s < _FORGET_AFTER_S}


class _Packet(NamedTuple):
    time: float
    gap: int
    """Packets sent since the one before, this one included; 0 for a retry or where unknown."""
    rssi_dbm: float
    range_m: float


class _Link:
    def __init__(self) -> None:
        self._packets: deque[_Packet] = deque(maxlen=_WINDOW_PACKETS)
        self._last_numbered: dict[bool, tuple[float, int]] = {}

    def add(self, reading: Reading, now: float) -> None:
        gap = self._count_gap(reading, now)
        self._packets.append(_Packet(now, gap, reading.rssi_dbm, reading.range_m))

    def summary(self, now: float) -> LinkSummary:
        silent_s = now - self._packets[-1].time
        recent = [packet for packet in self._packets if now - packet.time <= _WINDOW_S]
        if not recent:
            return LinkSummary(0.0, math.nan, math.nan, math.nan, silent_s)
        span_s = now - recent[0].time
        gaps = [packet.gap for packet in recent if packet.gap]
        return LinkSummary(
            rate_hz=(len(recent) - 1) / span_s if len(recent) > 1 and span_s else math.nan,
            loss=1 - len(gaps) / sum(gaps) if gaps else math.nan,
            rssi_dbm=median(packet.rssi_dbm for packet in recent),
            range_m=median(packet.range_m for packet in recent),
            silent_s=silent_s,
        )

    def _count_gap(self, reading: Reading, now: float) -> int:
        if reading.sequence is None:
            return 0
        # Beacons are numbered apart from the other frames.
        then, previous = self._last_numbered.get(reading.is_beacon, (-math.inf, 0))
        self._last_numbered[reading.is_beacon] = now, reading.sequence
        gap = (reading.sequence - previous) % 256
        return gap if gap <= _LONGEST_GAP and now - then <= _WINDOW_S else 0
