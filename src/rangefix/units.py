"""Units by the names that people give them, as exact multiples of metres, seconds and dBm."""

import re
from fractions import Fraction

Units = dict[str, Fraction]
_NEGATIVE = re.compile(r'\(([\d.,]+)\)|([\d.,]+)-')


def _units(spellings: dict[str, str]) -> Units:
    return {name: Fraction(size) for size, names in spellings.items() for name in names.split()}


LENGTHS = _units(
    {
        '1': 'm metre metres meter meters',
        '0.001': 'mm millimetres millimeters',
        '0.01': 'cm centimetres centimeters',
        '0.1': 'dm',
        '1000': 'km kilometres kilometers',
        '0.0254': 'in inch inches',
        '0.3048': 'ft foot feet',
        '0.9144': 'yd yards',
        '1852': 'nmi nm',
    }
)
DURATIONS = _units(
    {
        '1': 's sec secs second seconds',
        '1e-3': 'ms msec millis milliseconds',
        '1e-6': 'us μs usec micros microseconds',
        '1e-9': 'ns nsec nanos nanoseconds',
        '60': 'min minutes',
        '3600': 'h hours',
        '86400': 'days',
    }
)
POWERS = _units({'1': 'dbm db'})
ANGLES = _units({'1': 'deg degrees ° dd ddm dms'})

# The names that an option or a parameter may choose from.
METRES = {name: float(LENGTHS[name]) for name in ('m', 'dm', 'cm', 'mm', 'km', 'ft', 'in')}
SECONDS = {name: float(DURATIONS[name]) for name in ('s', 'ms', 'us', 'ns')}


def with_plain_minus(text: str) -> str:
    """Turn −1.5, 1.5- and (1.5) into -1.5."""
    if match := _NEGATIVE.fullmatch(text):
        return '-' + (match[1] or match[2])
    return text.replace('−', '-')
