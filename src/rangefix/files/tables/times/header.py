"""What a header says about its times: their zone, the order of their dates, or their origin."""

import re
from dataclasses import dataclass

from rangefix.files.tables.columns import Column
from rangefix.files.tables.remarks import unexplained
from rangefix.files.tables.times.zones import zone_named

_FORMAT = re.compile(
    r'(?<![a-z])(?:%[a-z]|y{2,4}|d{2}|m{2,4}|hh?|ss+|f+|[dmy](?=[/.-])|(?<=[/.-])[dmy]|am/pm|[12][24]h)'
    r'(?:%[a-z]|[ydmhsftz/.:-])*(?![a-z])',
    re.IGNORECASE,
)
_ORIGIN = re.compile(r'\b(?:since|from|after)\s+(.*)', re.IGNORECASE)
_OFFSET = re.compile(r'(?:UTC|GMT)\s*[-+−]\s*[\d:]+|\b[A-Z]\w+(?:/[\w+-]+)+', re.IGNORECASE)


@dataclass(frozen=True)
class TimeHeader:
    zone: str = ''
    """All that is left unexplained is taken to name the zone, so that it cannot be passed over."""
    date_order: str = ''
    is_hhmmss: bool = False
    origin: str = ''
    """The date in 'seconds since 2025-06-15'."""

    @classmethod
    def of(cls, time: Column, date: Column | None) -> 'TimeHeader':
        remark = ' '.join(dict.fromkeys(column.remark for column in (time, date) if column))
        origin = _ORIGIN.search(remark)
        remark = _ORIGIN.sub('', remark)
        formats = ' '.join(_FORMAT.findall(remark)).lower()
        letters = re.sub(r'%?h+\W*%?m+|[^dmy]', '', formats)
        order = ''.join(dict.fromkeys(letters))
        rest = _FORMAT.sub(' ', remark)
        named = [
            zone
            for zone in (*_OFFSET.findall(rest), *re.split(r'[\s,;]+', rest))
            if zone_named(zone)
        ]
        return cls(
            zone=named[0] if named else ' '.join(unexplained(rest, also_known=())),
            date_order=order if order in ('dmy', 'mdy', 'ymd') else '',
            is_hhmmss='hhmmss' in formats + time.key,
            origin=origin[1] if origin and re.search(r'\d', origin[1]) else '',
        )
