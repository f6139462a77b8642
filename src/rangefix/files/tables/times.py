"""Times in cells: dates, clock times, and counts since 1970 in an unknown unit."""

import re
from collections.abc import Sequence
from datetime import datetime, timezone
from fractions import Fraction
from functools import lru_cache

import numpy as np

from rangefix.arrays import Floats
from rangefix.files.text_file import AmbiguityError
from rangefix.units import DURATIONS

EPOCH_SECONDS = (9e8, 4.2e9)  # 1998 to 2103
_MOST_SECONDS = 1e10
_STAMP = re.compile(
    r'(?:(?P<date>[\d./-]{6,10})[T_,\s]+)?(?P<hour>\d{1,2}):(?P<minute>[0-5]\d)'
    r'(?::(?P<second>[0-6]\d(?:[.,]\d+)?))?\s*(?P<half>[AP]M)?'
    r'\s*(?:Z|UTC|GMT)?(?:(?P<sign>[-+])(?P<zone_hour>\d\d):?(?P<zone_minute>\d\d)?)?',
    re.IGNORECASE,
)
_PLAIN_ISO = re.compile(
    r'^\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.\d{1,6})?$', re.ASCII | re.MULTILINE
)
_YEAR_FIRST = re.compile(r'(?P<year>\d{4})[-/.]?(?P<month>\d\d?)[-/.]?(?P<day>\d\d?)')
_DOTTED = re.compile(r'(?P<day>\d\d?)\.(?P<month>\d\d?)\.(?P<year>\d{4})')


def parse_stamp(cell: str) -> float:
    """Read a date and time, in UTC unless it has an offset, or a time of day, as seconds."""
    match = _STAMP.fullmatch(cell.strip())
    if not match or not (match['date'] or match['second']):
        raise ValueError(f'{cell.strip()[:40]!r} is not a time such as 2024-05-01T12:00:00.5Z')
    date, hour, minute, second, half, sign, zone_hour, zone_minute = match.groups()
    hours = int(hour) % 12 + 12 * (half.upper() == 'PM') if half else int(hour)
    if date and hours > 24:
        raise ValueError(f'{cell.strip()!r} has an hour beyond 24')
    minutes = hours * 60 + int(minute)
    if sign:
        minutes -= int(sign + '1') * (int(zone_hour) * 60 + int(zone_minute or 0))
    midnight = _midnight(date) if date else 0.0
    return midnight + minutes * 60 + float(second.replace(',', '.') if second else 0)


def parse_iso_stamps(cells: Sequence[str]) -> Floats | None:
    """Read plain ISO stamps all at once, or return None if some cell needs `parse_stamp`."""
    text = '\n'.join(cells).replace('Z', '').replace('+00:00', '') + '\n'
    if len(_PLAIN_ISO.findall(text)) != len(cells):
        return None
    try:
        stamps = np.array(text.split('\n')[:-1], dtype='datetime64[us]')
    except ValueError:
        return None
    return stamps.astype(np.int64) / 1e6 if len(stamps) == len(cells) else None


def guess_time_unit(typical: float) -> Fraction:
    """Tell seconds, milliseconds, microseconds and nanoseconds since 1970 by their size."""
    if typical < _MOST_SECONDS:
        return DURATIONS['s']
    for unit in ('ms', 'us', 'ns'):
        if EPOCH_SECONDS[0] < typical * DURATIONS[unit] < EPOCH_SECONDS[1]:
            return DURATIONS[unit]
    raise AmbiguityError(
        f'times near {typical:.3g} are neither seconds nor a date in ms, µs or ns; '
        'give their unit in the header, as in "time (ns)", or with --time-unit'
    )


@lru_cache(maxsize=64)
def _midnight(date: str) -> float:
    match = _YEAR_FIRST.fullmatch(date) if len(date) > 7 else None
    match = match or _DOTTED.fullmatch(date)
    if match:
        year, month, day = map(int, match.group('year', 'month', 'day'))
        return datetime(year, month, day, tzinfo=timezone.utc).timestamp()
    if re.fullmatch(r'\d\d?[-/.]\d\d?[-/.]\d\d(\d\d)?', date):
        raise AmbiguityError(
            f'the date {date} does not say which part is the day; write dates as 2024-05-01'
        )
    raise ValueError(f'{date!r} is not a date such as 2024-05-01')
