"""Text as editors and spreadsheets save it, from a file or a pipe."""

import codecs
import io
import logging
import re
from collections.abc import Iterator

from rangefix.errors import InputError
from rangefix.files.ids import COLOUR_CODE
from rangefix.files.unpack import Unpacked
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
_CONTROL_BYTES = re.compile(rb'[\x01-\x08\x0e-\x1a]')
_STRAY_BYTES = re.compile('[\udc80-\udcff]+')
# Latin letters with an accent here and there, and none of the bytes that lead Japanese kana.
_WESTERN_WORD = re.compile(r'(?!.*([^\x00-\x7f]{3}|[\udc81-\udc83])).*[A-Za-z0-9].*', re.DOTALL)


class AmbiguityError(InputError):
    """A cell has two readings. Unlike an unreadable one, this casts doubt on the whole file."""


def text_blocks(file: Unpacked) -> Iterator[str]:
    """Yield whole lines. Bytes that are not UTF-8 are kept, as surrogates, for `CodePage`."""
    text, lines_read = _decoded(file), 0
    while block := _read_block(text):
        if len(block) > MAX_LINE_BYTES:
            _check_lengths(block, file.name, lines_read)
        lines_read += block.count('\n')
        yield COLOUR_CODE.sub('', block).replace('\0', '').replace('\ufeff', '')


class CodePage:
    """Decodes what `text_blocks` could not. Only cells that are used need a code page."""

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


def _decoded(file: Unpacked) -> io.TextIOWrapper:
    if encoding := _wide_encoding(file.start):
        return io.TextIOWrapper(file.stream, encoding, errors='replace')
    if file.is_workbook:
        raise InputError(f'{file.name} is a workbook, not a text file')
    if len(_CONTROL_BYTES.findall(file.start)) > max(len(file.start) / 20, 2):
        raise InputError(f'{file.name} is not a text file')
    return io.TextIOWrapper(file.stream, 'utf-8', errors='surrogateescape')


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
