"""Time zones by their names, and local times as UTC."""

import math
import re
from datetime import datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from rangefix.arrays import Floats

_HOURS = {
    name: hours
    for hours, names in {
        0: 'z zulu ut utc gmt wet',
        1: 'cet mez west',
        2: 'cest mesz eet sast',
        3: 'eest msk',
        8: 'awst hkt sgt',
        9: 'jst kst',
        9.5: 'acst',
        10: 'aest',
        10.5: 'acdt',
        11: 'aedt',
        12: 'nzst',
        13: 'nzdt',
        -3: 'brt',
        -4: 'edt',
        -5: 'est cdt',
        -6: 'mdt',
        -7: 'mst pdt',
        -8: 'pst akdt',
        -9: 'akst',
        -10: 'hst',
        18 / 3600: 'gpst',  # These two have been so since the leap second that ended 2016.
        37 / 3600: 'tai',
    }.items()
    for name in names.split()
}
ZONE_WORDS = {*_HOURS, 'bst', 'cst', 'ist', 'ast', 'local', 'lt', 'gps'} - {'z', 'west'}
"""Words that speak of a zone. Those that `zone_named` does not know could mean several."""
ATOMIC_SCALES = ('gps', 'gpst', 'tai')
"""Unlike a zone, these also change what a count of seconds means."""

_OFFSET = re.compile(r'(?:UTC?|GMT)?\s*([-+−])\s*(\d\d?)(?::?([0-5]\d))?\s*h?', re.IGNORECASE)
_EPOCH = datetime(1970, 1, 1)
_QUARTER_S = 900  # Clocks change on a quarter of an hour.


@lru_cache(maxsize=64)
def zone_named(text: str) -> tzinfo | None:
    """Understand UTC+2, -04:00, CEST and Europe/Berlin. Give None for anything else."""
    text = text.strip()
    if text.lower() in _HOURS:
        return timezone(timedelta(hours=_HOURS[text.lower()]))
    if (match := _OFFSET.fullmatch(text)) and int(match[2]) <= 14:
        offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return timezone(offset if match[1] == '+' else -offset)
    try:
        return ZoneInfo(text) if re.fullmatch(r'\w+(/[\w+-]+)+', text) else None
    except (KeyError, OSError, ValueError):
        return None


def as_utc(local: Floats, zone: tzinfo, previous: float) -> Floats:
    """Convert seconds since 1970 on a local clock.

    In the hour that comes twice, a time is taken to be the one nearer to the row before it.
    """
    if (fixed := zone.utcoffset(None)) is not None:
        return local - fixed.total_seconds()
    quarters, index = np.unique(local // _QUARTER_S, return_inverse=True)
    offsets = np.reshape([_offsets(zone, quarter * _QUARTER_S) for quarter in quarters], (-1, 2))
    utc, later = (local - offset for offset in offsets[index].T)
    for row in np.flatnonzero(later > utc).tolist():
        before = utc[row - 1] if row else previous
        if abs(later[row] - before) <= abs(utc[row] - before):
            utc[row] = later[row]
    return utc


def _offsets(zone: tzinfo, local: float) -> list[float]:
    try:
        moment = _EPOCH + timedelta(seconds=local)
    except (OverflowError, ValueError):
        return [math.nan] * 2
    offsets = (zone.utcoffset(moment.replace(fold=fold)) for fold in (0, 1))
    return [(offset or timedelta()).total_seconds() for offset in offsets]
