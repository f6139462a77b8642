"""Text as editors and spreadsheets save it, from a file or a pipe."""

import codecs
import io
import logging
import os
import re
import sys
from collections.abc import Callable, Generator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from rangefix.errors import InputError
from rangefix.files.atomic import STANDARD_STREAM
from rangefix.limits import MAX_LINE_BYTES

_LOG = logging.getLogger(__name__)

_BLOCK_SIZE = 1 << 18
_LONGEST_CELL_LINES = 50
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: 'utf-32',
    codecs.BOM_UTF32_BE: 'utf-32',
    codecs.BOM_UTF16_LE: 'utf-16',
    codecs.BOM_UTF16_BE: 'utf-16',
}
_NOT_TEXT = {
    b'PK\x03\x04': 'a workbook or a zip archive; save the sheet as CSV',
    b'\xd0\xcf\x11\xe0': 'an Excel workbook; save the sheet as CSV',
    b'\x1f\x8b': 'compressed; unpack it with gunzip, or pipe it in from zcat',
    b'\x89MCAP': 'a bag; as a log, its name must end in .mcap',
    b'SQLite format': 'a database or a bag; as a log, its name must end in .db3',
}
_CONTROL_BYTES = re.compile(rb'[\x01-\x08\x0e-\x1a]')
_STRAY_BYTES = re.compile('[\udc80-\udcff]+')
# Latin letters with an accent here and there, and none of the bytes that lead Japanese kana.
_WESTERN_WORD = re.compile(r'(?!.*([^\x00-\x7f]{3}|[\udc81-\udc83])).*[A-Za-z0-9].*', re.DOTALL)


class AmbiguityError(InputError):
    """A cell has two readings. Unlike an unreadable one, this casts doubt on the whole file."""


def display_name(path: Path | str) -> str:
    """How messages refer to a file."""
    return 'standard input' if str(path) == STANDARD_STREAM else str(path)


def read_lines(
    path: Path | str, progress: Callable[[float], None] | None = None
) -> Generator[list[str], None, None]:
    """Yield blocks of lines. Bytes that are not UTF-8 are kept, as surrogates, for `CodePage`."""
    name, lines_read = display_name(path), 0
    with ExitStack() as stack:
        is_stdin = str(path) == STANDARD_STREAM
        raw: Any = sys.stdin.buffer if is_stdin else stack.enter_context(Path(path).open('rb'))
        size = 0 if is_stdin else os.fstat(raw.fileno()).st_size
        text = _decoded(raw, name)
        stack.callback(text.detach)  # Leaves standard input open.
        while block := _read_block(text):
            lines = block.replace('\0', '').replace('\ufeff', '').removesuffix('\n').split('\n')
            if len(block) > MAX_LINE_BYTES:
                _check_lengths(block, name, lines_read)
            lines_read += len(lines)
            if progress and size:
                progress(raw.tell() / size)
            yield lines


class CodePage:
    """Decodes what `read_lines` could not. Only cells that are used need a code page."""

    def __init__(self, name: str, encoding: str | None = None):
        self._name, self._encoding, self._warned = name, encoding, False
        try:
            b'a'.decode(encoding or 'utf-8', 'ignore')
        except LookupError:
            raise InputError(f'{encoding!r} is not an encoding such as cp1252 or gbk') from None

    def decode(self, cell: str) -> str:
        """Raise `AmbiguityError` where only the user can know the encoding."""
        if cell.isascii() or not _STRAY_BYTES.search(cell):
            return cell
        if self._encoding:
            return _bytes_of(cell).decode(self._encoding, 'replace')
        if not _WESTERN_WORD.fullmatch(cell):
            raise AmbiguityError(
                f'the text {_bytes_of(cell[:20])!r} is not UTF-8; '
                'save the file as UTF-8, or name its code page with --encoding'
            )
        guess = as_western(cell)
        if not self._warned:
            self._warned = True
            _LOG.warning(
                f'{self._name} is not UTF-8; read as cp1252, it holds {guess!r}. If that is wrong, '
                'save it as UTF-8, or name its code page with --encoding'
            )
        return guess


def as_western(text: str) -> str:
    """Take the bytes that are not UTF-8 for Windows-1252."""
    return _STRAY_BYTES.sub(lambda run: _bytes_of(run[0]).decode('cp1252', 'replace'), text)


def _bytes_of(text: str) -> bytes:
    return text.encode('utf-8', 'surrogateescape')


def _decoded(stream: io.BufferedReader, name: str) -> io.TextIOWrapper:
    start = stream.peek(1024)[:1024]
    encoding = _wide_encoding(start)
    if encoding:
        return io.TextIOWrapper(stream, encoding, errors='replace')
    problem = next((what for magic, what in _NOT_TEXT.items() if start.startswith(magic)), None)
    if not problem and len(_CONTROL_BYTES.findall(start)) > max(len(start) / 20, 2):
        problem = 'not a text file'
    if problem:
        raise InputError(f'{name} is {problem}')
    return io.TextIOWrapper(stream, 'utf-8', errors='surrogateescape')


def _wide_encoding(start: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    if re.match(rb'([^\0]\0){4}', start):
        return 'utf-16-le'
    return 'utf-16-be' if re.match(rb'(\0[^\0]){4}', start) else None


def _read_block(text: io.TextIOWrapper) -> str:
    """Read up to the end of a line, and on to the end of a quoted cell that spans lines."""
    block = text.read(_BLOCK_SIZE) + text.readline(MAX_LINE_BYTES + 1)
    for _ in range(_LONGEST_CELL_LINES):
        if block.count('"') % 2 == 0 or not block.endswith('\n'):
            break
        block += text.readline(MAX_LINE_BYTES + 1)
    return block


def _check_lengths(block: str, name: str, lines_before: int) -> None:
    for number, line in enumerate(block.split('\n'), lines_before + 1):
        if len(line) > MAX_LINE_BYTES:
            raise InputError(
                f'{name}, line {number}: longer than the limit of {MAX_LINE_BYTES:,} characters'
            )
