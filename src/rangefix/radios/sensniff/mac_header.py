"""Who sent an IEEE 802.15.4 frame: the MAC header of the 2003, 2006 and 2015 editions."""

import struct
from dataclasses import dataclass

_BEACON, _DATA, _COMMAND = 0, 1, 3
_NONE, _SHORT, _EXTENDED = 0, 2, 3
_ADDRESS_BYTES = {_NONE: 0, _SHORT: 2, _EXTENDED: 8}
_EDITION_2006, _EDITION_2015 = 1, 2
_PAN_COMPRESSION, _SEQUENCE_SUPPRESSED = 1 << 6, 1 << 8
_BROADCAST, _UNASSIGNED = 0xFFFF, 0xFFFE


@dataclass(frozen=True)
class MacHeader:
    """`source` has 2 or 8 bytes, most significant first. `pan` is the sender's, if it is given."""

    source: bytes
    pan: int | None
    sequence: int | None
    is_beacon: bool


def parse_header(frame: bytes) -> MacHeader | None:
    """Return None for a frame that names no sender, such as a plain ACK, or that is malformed."""
    control = int.from_bytes(frame[:2], 'little')
    kind, edition = control & 7, control >> 12 & 3
    destination_mode, source_mode = control >> 10 & 3, control >> 14
    if kind > _COMMAND or edition > _EDITION_2015:
        return None
    if destination_mode not in _ADDRESS_BYTES or source_mode not in (_SHORT, _EXTENDED):
        return None

    has_destination_pan, has_source_pan = _pans_present(
        edition, destination_mode, source_mode, bool(control & _PAN_COMPRESSION)
    )
    has_sequence = not (edition == _EDITION_2015 and control & _SEQUENCE_SUPPRESSED)
    layout = struct.Struct(
        f'2x {has_sequence:d}s {2 * has_destination_pan}s {_ADDRESS_BYTES[destination_mode]}x'
        f'{2 * has_source_pan}s {_ADDRESS_BYTES[source_mode]}s'
    )
    if len(frame) < layout.size:
        return None
    sequence, destination_pan, source_pan, source = layout.unpack_from(frame)
    if source_mode == _SHORT and _number(source) in (_BROADCAST, _UNASSIGNED):
        return None
    pan = _number(source_pan or destination_pan)
    return MacHeader(source[::-1], pan, _number(sequence), is_beacon=kind == _BEACON)


def broadcast_header(source: bytes, pan: int, sequence: int) -> bytes:
    """The header of a broadcast from an extended address, as Contiki-NG sends it under CSMA."""
    control = _DATA | _PAN_COMPRESSION | _SHORT << 10 | _EDITION_2006 << 12 | _EXTENDED << 14
    return struct.pack('<HBHH', control, sequence, pan, _BROADCAST) + source[::-1]


def _pans_present(
    edition: int, destination_mode: int, source_mode: int, compressed: bool
) -> tuple[bool, bool]:
    """Whether a frame with a source has a destination PAN and a source PAN (2015, table 7-2)."""
    if edition == _EDITION_2015 and destination_mode == source_mode == _EXTENDED:
        return not compressed, False
    return destination_mode != _NONE, not compressed


def _number(field: bytes) -> int | None:
    return int.from_bytes(field, 'little') if field else None
