"""Latitudes and longitudes as people type them."""

import re
import unicodedata
from typing import Literal

from rangefix.anchors import Datum
from rangefix.errors import InputError
from rangefix.geo.geodesy import check_coordinates
from rangefix.units import with_plain_minus

Axis = Literal['lat', 'lon']

_AXES = {'lat': ('latitude', 'NS', 90), 'lon': ('longitude', 'EW', 360)}
_MARKS = re.compile('[°º˚\'′’‘´"″”“:\udc80-\udcff]|DEG|MIN|SEC|(?<=\\d)-(?=\\d)')
_ANGLE = re.compile(
    r'(?P<before>[NSEW]?) *(?P<sign>[-+]?) *'
    r'(?P<parts>(?:\d{1,3} +){0,2}(?:\d+\.?\d*|\.\d+)(?:E[-+]\d+)?) *(?P<after>[NSEW]?)'
)
# Charts put the minute mark over the decimal point: 54°07'.404
_MARK_ON_POINT = re.compile("['′’](?=[.,]\\d)")


def parse_degrees(text: str, axis: Axis) -> float:
    """Read `-10.5`, `10.5 W`, `010° 30.0' W`, `W10 30 00` or NMEA's `01030.000 W`."""
    noun, hemispheres, limit = _AXES[axis]
    plain = _MARKS.sub(' ', _MARK_ON_POINT.sub('', with_plain_minus(text.upper())))
    plain = unicodedata.normalize('NFKC', plain).replace(',', '.').strip()
    match = _ANGLE.fullmatch(plain)
    if not match:
        raise InputError(
            f"{text!r} is not a {noun} such as 54.1234 or 54° 07.404' {hemispheres[0]}"
        )
    letter = match['before'] + match['after']
    if letter and (letter not in tuple(hemispheres) or match['sign'] == '-'):
        raise InputError(f'the {noun} {text!r} needs one of {", ".join(hemispheres)} or a sign')
    parts = match['parts'].split()
    if letter and re.fullmatch(r'\d{4,5}\.\d+', parts[0]):
        split = parts[0].index('.') - 2
        parts = [parts[0][:split], parts[0][split:]]
    if any(float(part) >= 60 for part in parts[1:]):
        raise InputError(f'the {noun} {text!r} has 60 or more minutes or seconds')
    degrees = sum(float(part) / 60**place for place, part in enumerate(parts))
    if degrees > limit:
        raise InputError(f'the {noun} {text!r} is beyond {min(limit, 180)}°')
    return -degrees if match['sign'] == '-' or letter in ('S', 'W') else degrees


def parse_datum(text: str) -> Datum:
    """Read `LAT,LON` or `LAT,LON,ALT`."""
    parts = re.split(';' if ';' in text else ',', text)
    if len(parts) not in (2, 3):
        raise InputError(f'a datum is LAT,LON or LAT,LON,ALT, such as 54.1,-10.5; not {text!r}')
    try:
        altitude = float(parts[2].replace(',', '.')) if len(parts) == 3 else 0.0
    except ValueError:
        raise InputError(f"the datum's altitude {parts[2]!r} is not a number") from None
    place = parse_degrees(parts[0], 'lat'), parse_degrees(parts[1], 'lon'), altitude
    check_coordinates(place, 'the datum')
    return Datum(*place)
