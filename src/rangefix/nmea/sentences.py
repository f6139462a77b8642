"""Single NMEA 0183 sentences, each within the standard's 82 characters."""

import math
import re
import unicodedata
from collections.abc import Sequence
from datetime import datetime, timedelta

import numpy as np
import pynmea2

from rangefix.fix import Fix, Status

Place = Sequence[float]
"""Latitude and longitude in degrees, and altitude above the WGS 84 ellipsoid in metres."""

_KNOTS = 3600 / 1852
_EARLIEST_S = -6e10  # Python's calendar begins in the year 1
_LONGEST_NAME = 20  # OpenCPN cuts off the rest
_MOST_SATELLITES = 12


def gga(time: float, fix: Fix, place: Place, geoid_height: float) -> str:
    """Links stand in for satellites, and the horizontal error in metres for the HDOP."""
    quality = '6' if fix.status is Status.COASTING else '1'
    links = min(max(fix.links - len(fix.rejected), 0), _MOST_SATELLITES)
    variance = fix.covariance[0, 0] + fix.covariance[1, 1]
    hdop = _decimal(math.sqrt(variance) if variance >= 0 else math.inf, 1, 0.1, 99.9)
    altitude = _decimal(place[2] - geoid_height, 2, -9999.99, 99999.99)
    heights = (altitude, 'M', f'{geoid_height:.1f}', 'M')
    return _line(
        'GPGGA', _clock(time), *_position(place), quality, f'{links:02}', hdop, *heights, '', ''
    )


def rmc(time: float, fix: Fix, place: Place) -> str:
    east, north = fix.velocity[:2]
    speed = _decimal(math.hypot(east, north) * _KNOTS, 2, 0, 999.99)
    course = _decimal(round(math.degrees(math.atan2(east, north)), 1) % 360, 1, 0, 360)
    valid, mode = ('V', 'E') if fix.status is Status.COASTING else ('A', 'A')
    return _line(
        'GPRMC', _clock(time), valid, *_position(place), speed, course, _date(time), '', '', mode
    )


def gst(time: float, fix: Fix) -> str:
    """The error ellipse, with its long axis as a bearing, and the error along each axis."""
    (east, cross), (_, north) = fix.covariance[:2, :2].tolist()
    up = fix.covariance[2, 2] if len(fix.covariance) == 3 else math.nan
    mean, spread = (east + north) / 2, math.hypot((north - east) / 2, cross)
    bearing = round(math.degrees(math.atan2(2 * cross, north - east)) / 2, 1) % 180
    sigmas = np.sqrt(np.maximum([mean + spread, mean - spread, north, east, up], 0))
    major, minor, *along_axes = (_decimal(sigma, 3, 0.001, 9999.999) for sigma in sigmas)
    return _line('GPGST', _clock(time), '', major, minor, _decimal(bearing, 1, 0, 180), *along_axes)


def no_fix(time: float) -> list[str]:
    """RMC and GGA as a receiver sends them while it has no position."""
    return [
        _line('GPRMC', _clock(time), 'V', *[''] * 6, _date(time), '', '', 'N'),
        _line('GPGGA', _clock(time), *[''] * 4, '0', '00', *[''] * 7),
    ]


def tll(time: float, number: int, target: str, place: Place, state: str, label: str) -> str:
    """`state` is T for tracking, Q for acquiring or L for lost. `label` goes before the name."""
    name = _name(target, f'{label} '.lstrip())
    return _line('RATLL', f'{number:02}', *_position(place), name, _clock(time), state, '')


def _line(address: str, *fields: str) -> str:
    return getattr(pynmea2, address[2:])(address[:2], address[2:], fields).render(newline=True)


def _utc(time: float) -> datetime:
    return datetime(1970, 1, 1) + timedelta(milliseconds=10 * round(max(time, _EARLIEST_S) * 100))


def _clock(time: float) -> str:
    return f'{_utc(time):%H%M%S.%f}'[:-4]


def _date(time: float) -> str:
    return f'{_utc(time):%d%m%y}'


def _position(place: Place) -> tuple[str, ...]:
    return *_angle(place[0], 2, 'NS'), *_angle(place[1], 3, 'EW')


def _angle(degrees: float, digits: int, sides: str) -> tuple[str, str]:
    """Degrees and minutes, to 2 mm. Rounding comes first, so that no minute reads 60."""
    whole, microminutes = divmod(round(abs(degrees) * 60e6), 60_000_000)
    return f'{whole:0{digits}}{microminutes / 1e6:09.6f}', sides[int(degrees < 0)]


def _decimal(value: float, decimals: int, low: float, high: float) -> str:
    return '' if math.isnan(value) else f'{min(max(value, low), high):.{decimals}f}'


def _name(target: str, prefix: str) -> str:
    """Printable ASCII less the reserved characters. Long addresses differ at their end."""
    letters = (c for c in unicodedata.normalize('NFKD', target) if not unicodedata.combining(c))
    allowed = re.sub(r'[^ -}]|[$*,!\\^]', '_', ''.join(letters))
    return prefix + allowed[len(prefix) - _LONGEST_NAME :]
