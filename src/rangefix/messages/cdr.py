"""Reads a serialized `RangeArray` without making a message object of each reading.

That is several times as fast as rclpy, whose decoding would take a quarter of a busy node's time.
"""

import math
from struct import Struct, error

from rangefix.messages.convert import Reading, range_or_nan

_LITTLE_ENDIAN_CDR = b'\x00\x01'
_PREAMBLE = 4
_stamp_and_length = Struct('<iII').unpack_from
_length = Struct('<I').unpack_from
_numbers = Struct('<3d').unpack_from


def readings_in(content: bytes) -> list[Reading] | None:
    """Return what `readings_of` would, or None if it is not whole and in the usual encoding."""
    try:
        return _parsed(content[_PREAMBLE:]) if content[:2] == _LITTLE_ENDIAN_CDR else None
    except error:
        return None


def _parsed(body: bytes) -> list[Reading]:
    """Lengths are aligned to 4 bytes, and count a final NUL. Floats are aligned to 8."""
    readings = []
    sec, nanosec, length = _stamp_and_length(body)
    array_time, at = sec + nanosec / 1e9, (12 + length + 3) & ~3
    (count,), at = _length(body, at), at + 4
    for _ in range(count):
        sec, nanosec, length = _stamp_and_length(body, at)
        anchor = body[at + 12 : at + 11 + length].decode(errors='replace')
        at = (at + 12 + length + 3) & ~3
        (length,) = _length(body, at)
        target = body[at + 4 : at + 3 + length].decode(errors='replace')
        at = (at + 4 + length + 7) & ~7
        metres, sigma, rssi = _numbers(body, at)
        at += 24
        time = sec + nanosec / 1e9 or array_time
        readings.append((time, target, anchor, range_or_nan(metres, rssi), sigma or math.nan, rssi))
    return readings
