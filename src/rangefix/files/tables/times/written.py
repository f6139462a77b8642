"""A column of times that are written out, block after block."""

import logging
import math
import re
from collections.abc import Callable, Iterable, Sequence
from datetime import timezone, tzinfo
from typing import Any

import numpy as np

from rangefix.arrays import Floats
from rangefix.files.tables.dialect import Dialect
from rangefix.files.tables.times import dates, stamps
from rangefix.files.tables.times.header import TimeHeader
from rangefix.files.tables.times.wraps import Unwrapper, is_mostly_in_order
from rangefix.files.tables.times.zones import as_utc, zone_named
from rangefix.files.text_file import AmbiguityError

_LOG = logging.getLogger(__name__)

ParseCells = Callable[[Sequence[str], Callable[[str], Any], Any], list[Any]]
"""Applies a parser to each cell, and gives a default where that fails."""

_ASK_FOR_ZONE = 'give it with --time-zone, as in UTC+2 or Europe/Berlin'


class StampColumn:
    """Times that are written out. Without a date, they count from the first day's midnight."""

    def __init__(
        self,
        name: str,
        header: TimeHeader,
        dialect: Dialect,
        whole_file: Callable[[], Iterable[str]],
    ):
        self._name, self._header, self._dialect = name, header, dialect
        self._whole_file = whole_file
        self._orders: list[str] = [header.date_order] if header.date_order else []
        self._midnights: dict[str, float] = {}
        self._cells: Sequence[str] = ()
        self._unwrappers: dict[float, Unwrapper] = {}
        self._previous = math.nan

    def read(self, cells: Sequence[str], parse: ParseCells) -> Floats:
        """Give seconds, and NaN for an empty cell."""
        is_utc = not (self._header.zone or self._dialect.time_zone)
        if is_utc and (times := stamps.parse_iso_stamps(cells)) is not None:
            return times
        self._cells = cells
        parsed = parse(cells, self._parse, (math.nan, '', 0))
        times, zones, periods = (np.array(part) for part in zip(*parsed, strict=True))
        for period in set(periods.tolist()) - {0}:
            rows = (periods == period) & np.isfinite(times)
            times[rows] = self._carried_on(times[rows], period)
        for zone in set(zones[np.isfinite(times)].tolist()):
            rows = (zones == zone) & np.isfinite(times)
            times[rows] = self.as_utc(times[rows], zone, is_dated=not periods[rows].any())
        return times

    def as_utc(self, local: Floats, zone_name: str = '', is_dated: bool = True) -> Floats:
        """A cell's own zone goes before the header's, and that before the option."""
        stated = zone_name or self._header.zone
        zone: tzinfo | None = zone_named(stated) or zone_named(self._dialect.time_zone or '')
        if stated and not zone and is_dated:
            raise AmbiguityError(f'{stated!r} does not say which time zone it is; {_ASK_FOR_ZONE}')
        if zone and not is_dated and zone.utcoffset(None) is None:
            raise AmbiguityError(f'times without a date need a zone such as UTC+2, not {zone}')
        utc = as_utc(local, zone or timezone.utc, self._previous)
        self._previous = utc[-1]
        return utc

    def midnight(self, date: str) -> float:
        """Read a date. The file's other dates settle which part is the day, or else the option."""
        if date not in self._midnights:
            days = dates.readings_of(date, self._orders or dates.DATE_ORDERS)
            if len(days) > 1 or (days and not self._orders):
                self._orders = self._settled_orders(date)
                days = dates.readings_of(date, self._orders)
            if not days:
                raise ValueError(f'{date[:40]!r} is not a date such as 2024-05-01')
            (day,) = days
            if day.year == dates.NO_YEAR and not self._midnights:
                _LOG.warning(f'{self._name}: the dates have no year, and are read as of {day.year}')
            self._midnights[date] = dates.midnight(day)
        return self._midnights[date]

    def _settled_orders(self, date: str) -> list[str]:
        orders: list[str] = []
        for cells in (lambda: self._cells, self._whole_file):
            orders = dates.possible_orders(
                {date, *map(_date_in, cells())}, self._dialect.date_order
            )
            if len(dates.readings_of(date, orders)) < 2:
                return orders
        if self._dialect.date_order in orders:
            return [self._dialect.date_order]
        raise AmbiguityError(
            f'the date {date} does not say which part is the day; give --date-order '
            + ' or '.join(orders)
        )

    def _parse(self, cell: str) -> tuple[float, str, int]:
        if not cell:
            return math.nan, '', 0
        if ':' not in cell and dates.readings_of(cell.strip(), dates.DATE_ORDERS):
            return self.midnight(cell.strip()), '', 0  # Spreadsheets leave out 00:00:00.
        date, seconds, zone, period = stamps.split_stamp(cell)
        if zone and not (zone_named(zone) or re.fullmatch('[A-Z]{2,5}', zone)):
            raise ValueError(f'{zone[:40]!r} is not a time zone')
        return seconds + (self.midnight(date) if date else 0.0), zone, period

    def _carried_on(self, times: Floats, period: float) -> Floats:
        reach = period / 8
        if times.max() > period + 1 or not is_mostly_in_order(times, period, reach):
            return times
        if period not in self._unwrappers:
            self._unwrappers[period] = self._dialect.clocks.join(period, reach, times)
        return self._unwrappers[period].unwrap(times)


def _date_in(cell: str) -> str:
    try:
        return stamps.split_stamp(cell).date
    except ValueError:
        return cell.strip()
