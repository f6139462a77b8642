"""Units by the names that people give them, as exact multiples of metres, seconds and dBm."""

import math
import re
from fractions import Fraction

Units = dict[str, Fraction]
_NEGATIVE = re.compile(r'\(([\d.,]+)\)|([\d.,]+)-')


def _units(spellings: dict[str, str]) -> Units:
    return {name: Fraction(size) for size, names in spellings.items() for name in names.split()}


LENGTHS = _units(
    {
        '1': 'm metre metres meter meters',
        '0.001': 'mm millimetre millimetres millimeter millimeters',
        '0.01': 'cm centimetre centimetres centimeter centimeters',
        '0.1': 'dm',
        '1000': 'km kilometres kilometers',
        '0.0254': 'in inch inches',
        '0.3048': 'ft foot feet',
        '0.9144': 'yd yds yard yards',
        '1.8288': 'fathom fathoms ftm',
        '185.2': 'cable cables',
        '1852': 'nmi nm',
        '1200/3937': 'usft ftus',
    }
)
DURATIONS = _units(
    {
        '1': 's sec secs second seconds',
        '1e-3': 'ms msec msecs millis milliseconds',
        '1e-6': 'us μs usec usecs micros microseconds',
        '1e-9': 'ns nsec nsecs nanos nanosec nanoseconds',
        '60': 'min minutes',
        '3600': 'h hr hours',
        '86400': 'days',
    }
)
POWERS = _units({'1': 'dbm db'})
ANGLES = _units({'1': 'deg degree degrees ° dd ddm dms'})
TURNS = _units({'1': 'rad radian radians', repr(math.pi / 180): 'deg degree degrees °'})
PRESSURES = _units(
    {'1': 'pa', '100': 'hpa mbar', '1e3': 'kpa', '1e4': 'dbar', '1e5': 'bar', '6894.757': 'psi'}
)
# Units that none of the above can be made from.
OTHER_UNITS = {'gon', 'grad', 'mw', 'dbw', 'ticks', 'px', 'pixels'}

# The names that an option or a parameter may choose from.
METRES = {name: float(LENGTHS[name]) for name in ('m', 'dm', 'cm', 'mm', 'km', 'ft', 'in')}
SECONDS = {name: float(DURATIONS[name]) for name in ('s', 'ms', 'us', 'ns')}


def with_plain_minus(text: str) -> str:
    """Turn −1.5, 1.5- and (1.5) into -1.5."""
    if match := _NEGATIVE.fullmatch(text):
        return '-' + (match[1] or match[2])
    return text.replace('−', '-')
