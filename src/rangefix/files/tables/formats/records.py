"""Rows that name their own cells, as in JSON, gathered into columns."""

import io
import logging
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import NamedTuple

from rangefix.errors import InputError
from rangefix.files.tables.columns import Column
from rangefix.files.tables.formats.grid import Block, Grid

_LOG = logging.getLogger(__name__)

_BLOCK_RECORDS = 10_000
_MOST_COLUMNS = 1000


class Record(NamedTuple):
    line: int
    cells: dict[str, str]
    problem: str = ''
    is_open_ended: bool = False


def record_grid(name: str, records: Iterable[Record], row_word: str = 'line') -> Grid:
    """The first block of records settles the columns."""
    rest = iter(records)
    first = list(islice(rest, _BLOCK_RECORDS))
    keys = list(dict.fromkeys(key for record in first for key in record.cells))
    if not keys:
        problem = next((f': line {r.line}: {r.problem}' for r in first if r.problem), '')
        raise InputError(f'{name} holds no rows{problem}')
    if len(keys) > _MOST_COLUMNS:
        raise InputError(f'{name} has {len(keys):,} different names of fields, so it is no table')
    columns = tuple(Column.parse(index, key) for index, key in enumerate(keys))
    return Grid(columns, _blocks(name, chain(first, rest), keys), row_word=row_word)


def _blocks(name: str, records: Iterator[Record], keys: list[str]) -> Iterator[Block]:
    known = set(keys)
    while block := list(islice(records, _BLOCK_RECORDS)):
        if late := {key for record in block for key in record.cells} - known:
            known |= late
            _LOG.warning(
                f'{name}: fields that none of the first {_BLOCK_RECORDS:,} rows has are not read: '
                + ', '.join(sorted(late)[:10])
            )
        yield Block(
            [[record.cells.get(key, '') for record in block] for key in keys],
            [record.line for record in block],
            {index: record.problem for index, record in enumerate(block) if record.problem},
            block[-1].is_open_ended,
        )


def numbered_lines(texts: Iterable[str]) -> Iterator[tuple[int, str]]:
    """Yield the lines that are not blank, with their line ends."""
    lines = (line for text in texts for line in io.StringIO(text))
    return ((number, line) for number, line in enumerate(lines, 1) if line.strip())
