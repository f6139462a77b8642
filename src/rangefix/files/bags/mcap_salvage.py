"""Reading an MCAP file that has lost its end, and with it the index that readers start from.

The format is at https://mcap.dev/spec: a magic, then records of opcode, length and content.
"""

import mmap
import struct
from binascii import crc32
from collections.abc import Iterator
from io import BytesIO
from pathlib import Path

from lz4.frame import LZ4FrameDecompressor

from rangefix.files.bags.records import Record, Topic, written_length, zstd

_SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _DATA_END = 0x03, 0x04, 0x05, 0x06, 0x0F
_MAGIC_BYTES = 8
_RECORD_HEAD = struct.Struct('<BQ')
_MESSAGE_HEAD = struct.Struct('<H4xQ8x')
_MAX_CHUNK_BYTES = 1 << 30


def salvage_mcap(path: Path) -> Iterator[Record]:
    """Every whole message, also those of a chunk that was half written."""
    schemas: dict[int, tuple[str, str]] = {}
    topics: dict[int, Topic] = {}
    with path.open('rb') as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        for opcode, content in _records(data, _MAGIC_BYTES, written_length(file)):
            if opcode == _MESSAGE and len(content) >= _MESSAGE_HEAD.size:
                channel, received = _MESSAGE_HEAD.unpack_from(content)
                if channel in topics:
                    yield topics[channel], received, content[_MESSAGE_HEAD.size :]
            elif opcode == _SCHEMA:
                fields = BytesIO(content)
                key, name, _encoding = _number(fields, 2), _text(fields), _text(fields)
                schemas[key] = (name, _text(fields))
            elif opcode == _CHANNEL:
                fields = BytesIO(content)
                key, schema = _number(fields, 2), _number(fields, 2)
                topics[key] = Topic(_text(fields), *schemas.get(schema, ('', '')))


def _records(data: mmap.mmap | bytes, offset: int, end: int) -> Iterator[tuple[int, bytes]]:
    while (start := offset + _RECORD_HEAD.size) <= end:
        opcode, length = _RECORD_HEAD.unpack_from(data, offset)
        if opcode in (0, _DATA_END) or length > _MAX_CHUNK_BYTES:
            return
        offset = start + length
        content = data[start : min(offset, end)]
        if opcode == _CHUNK and isinstance(data, mmap.mmap):
            inside = _unpacked(content)
            yield from _records(inside, 0, len(inside))
        elif offset <= end:
            yield opcode, content


def _unpacked(chunk: bytes) -> bytes:
    """As much of a chunk's records as is there, or nothing if they are garbled."""
    fields = BytesIO(chunk[16:])  # past two times
    size, checksum, compression = _number(fields, 8), _number(fields, 4), _text(fields)
    records = fields.read(min(_number(fields, 8), len(chunk)))
    try:
        if compression == 'zstd':
            records = zstd.ZstdDecompressor().decompress(records, _MAX_CHUNK_BYTES)
        elif compression == 'lz4':
            records = LZ4FrameDecompressor().decompress(records, min(size, _MAX_CHUNK_BYTES))
    except (RuntimeError, zstd.ZstdError):
        return b''
    return b'' if checksum and len(records) == size and crc32(records) != checksum else records


def _number(fields: BytesIO, size: int) -> int:
    return int.from_bytes(fields.read(size), 'little')


def _text(fields: BytesIO) -> str:
    return fields.read(_number(fields, 4)).decode(errors='replace')
