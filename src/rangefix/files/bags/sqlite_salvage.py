"""Reading a .db3 file that SQLite calls malformed.

The pages that link a table together are written last, so a cut takes them first. The messages are
therefore taken from the leaf pages directly. The format: https://www.sqlite.org/fileformat2.html.
"""

import sqlite3
import struct
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, BinaryIO

from rangefix.files.bags.records import Record, Topic, written_length

_TABLE_LEAF = b'\x0d'
_INTEGER_SIZES = {1: 1, 2: 2, 3: 3, 4: 4, 5: 6, 6: 8}
_CONSTANTS = {0: None, 8: 0, 9: 1}


def salvage_sqlite(path: Path) -> Iterator[Record]:
    """Every message whose pages are all there, in the order of recording."""
    topics = _topics(path)
    if not topics:
        return
    with path.open('rb') as file:
        pages = _Pages(file)
        newest = 0
        for _, number in sorted(_message_pages(pages)):
            for row_id, row in pages.rows(number):
                if row_id > newest and _is_message(row) and row[1] in topics:
                    newest = row_id
                    yield topics[row[1]], row[2], row[3]


def ends_within_a_page(path: Path) -> bool:
    """SQLite itself fills up such a page with zeros, and says nothing."""
    with path.open('rb') as file:
        return path.stat().st_size % _page_size(file) != 0


def _page_size(file: BinaryIO) -> int:
    size = int.from_bytes(file.read(18)[16:], 'big')
    return size if size >= 512 else 65536


def _topics(path: Path) -> dict[int, Topic]:
    definitions: dict[str, str] = {}
    topics = {}
    uri = f'{path.resolve().as_uri()}?immutable=1'
    with closing(sqlite3.connect(uri, uri=True)) as database, suppress(sqlite3.Error, ValueError):
        # Lets SQLite open a file that is shorter than its header says.
        database.execute('PRAGMA writable_schema = ON')
        with suppress(sqlite3.Error):
            query = 'SELECT topic_type, encoded_message_definition FROM message_definitions'
            definitions.update(database.execute(query))
        for key, name, kind in database.execute('SELECT id, name, type FROM topics'):
            topics[key] = Topic(str(name), str(kind), str(definitions.get(kind, '')))
    return topics


def _message_pages(pages: '_Pages') -> Iterator[tuple[int, int]]:
    """The first row id and the number of each leaf page of the messages table."""
    for number in range(2, pages.count + 1):
        row_id, row = next(pages.rows(number), (0, []))
        if _is_message(row):
            yield row_id, number


def _is_message(row: list[Any]) -> bool:
    return [type(value) for value in row] == [type(None), int, int, bytes]


class _Pages:
    def __init__(self, file: BinaryIO):
        self._file = file
        self._size = _page_size(file)
        self.count = written_length(file) // self._size

    def rows(self, number: int) -> Iterator[tuple[int, list[Any]]]:
        """The rows of a table's leaf page that can be read; nothing for other kinds of page."""
        page = self._read(number)
        cells = int.from_bytes(page[3:5], 'big')
        if not page.startswith(_TABLE_LEAF) or 8 + 2 * cells > len(page):
            return
        for offset in struct.unpack_from(f'>{cells}H', page, 8):
            with suppress(IndexError):
                length, offset = _varint(page, offset)
                row_id, offset = _varint(page, offset)
                yield row_id, _values(self._payload(page, offset, length))

    def _read(self, number: int) -> bytes:
        if not 0 < number <= self.count:
            raise IndexError(number)
        self._file.seek((number - 1) * self._size)
        return self._file.read(self._size)

    def _payload(self, page: bytes, offset: int, length: int) -> bytes:
        """A cell's content. A long one goes on through a chain of overflow pages."""
        most = self._size - 35
        if length <= most:
            return page[offset : offset + length]
        if length > self.count * self._size:
            raise IndexError(length)
        least = (self._size - 12) * 32 // 255 - 23
        local = least + (length - least) % (self._size - 4)
        end = offset + (local if local <= most else least)
        payload, link = bytearray(page[offset:end]), page[end : end + 4]
        while len(payload) < length:
            overflow = self._read(int.from_bytes(link, 'big'))
            link = overflow[:4]
            payload += overflow[4:]
        return bytes(payload[:length])


def _values(record: bytes) -> list[Any]:
    """Decode a row. Text and floats, which no message has, come out as ''."""
    start, offset = _varint(record, 0)
    header_end, values = start, []
    while offset < header_end:
        kind, offset = _varint(record, offset)
        size = (kind - 12) // 2 if kind >= 12 else _INTEGER_SIZES.get(kind, 0)
        content = record[start : start + size]
        start += size
        value: Any = _CONSTANTS.get(kind, '')
        if kind in _INTEGER_SIZES:
            value = int.from_bytes(content, 'big', signed=True)
        elif kind >= 12 and kind % 2 == 0:
            value = content
        values.append(value)
    return values


def _varint(data: bytes, offset: int) -> tuple[int, int]:
    value = 0
    for end in range(offset, offset + 8):
        value = value << 7 | data[end] & 0x7F
        if data[end] < 0x80:
            return value, end + 1
    return value << 8 | data[offset + 8], offset + 9
