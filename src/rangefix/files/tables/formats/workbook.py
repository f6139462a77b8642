"""One sheet of an Excel workbook."""

import csv
import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime, time, timedelta
from itertools import islice
from typing import Any

import openpyxl

from rangefix.errors import InputError
from rangefix.files.tables.columns import is_unit
from rangefix.files.tables.formats.delimited import delimited_grid
from rangefix.files.tables.formats.grid import Grid, cell_of
from rangefix.files.tables.formats.header import find_header
from rangefix.files.unpack import Unpacked

_BLOCK_ROWS = 5000


def workbook_grid(file: Unpacked, sheet_name: str | None) -> Grid:
    """Read the named sheet, or else the only one that holds a table."""
    with _damage_named(file.name):
        book = openpyxl.load_workbook(
            io.BytesIO(file.stream.read()), read_only=True, data_only=True
        )
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if sheet_name:
        found = [title for title in sheets if title.casefold() == sheet_name.casefold()]
    else:
        shown = [title for title, sheet in sheets.items() if sheet.sheet_state == 'visible']
        fits = {title: _likeness_to_a_table(file.name, sheets[title]) for title in shown}
        found = [title for title in shown if fits[title] == max(fits.values()) > 0]
        if not found:
            raise InputError(f'{file.name} holds no table')
    if len(found) != 1:
        raise InputError(
            f'{file.name} has the sheets {", ".join(sheets)}; '
            f"choose one, as in '{file.name}#{(found or list(sheets))[0]}'"
        )
    grid = delimited_grid(file.name, _texts(file.name, sheets[found[0]]), separators=',')
    return replace(grid, row_word='row')


def _likeness_to_a_table(name: str, sheet: Any) -> int:
    """2 for a header with familiar names, 1 for any other table, and 0 for none."""
    header = find_header(next(_texts(name, sheet, 200), '').split('\n'), ',')
    return 0 if header is None else 1 + (len({c.role for c in header.columns} - {None}) > 1)


def _texts(name: str, sheet: Any, block_rows: int = _BLOCK_ROWS) -> Iterator[str]:
    sheet.reset_dimensions()  # Some programs state a wrong size.
    rows, width = sheet.iter_rows(), 0
    while True:
        with _damage_named(name):
            block = [list(map(_text, row)) for row in islice(rows, block_rows)]
        if not block:
            return
        width = width or max(map(len, block))
        text = io.StringIO()
        csv.writer(text, lineterminator='\n').writerows(
            row + [''] * (width - len(row)) for row in block
        )
        yield text.getvalue()


def _text(cell: Any) -> str:
    value, shown_as = cell.value, cell.number_format or ''
    if isinstance(value, datetime | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        return f'{value.total_seconds():.6f} s'
    text = ' '.join(cell_of(value).splitlines())
    if isinstance(value, int | float):
        if re.fullmatch('00+', shown_as):  # An id that is shown as 007.
            return text.zfill(len(shown_as))
        if (unit := re.search(r'"([^"]+)"$', shown_as)) and is_unit(unit[1]):
            return f'{text} {unit[1].strip()}'
    return text


@contextmanager
def _damage_named(name: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter('ignore')  # They are about styles and extensions.
            yield
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise.
        raise InputError(f'{name} is a damaged workbook: {error}') from None
