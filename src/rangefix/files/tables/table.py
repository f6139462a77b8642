"""Tables as people save them. Every table that rangefix reads comes through here."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from itertools import chain, islice, repeat
from pathlib import Path

from rangefix.errors import InputError
from rangefix.files.tables.columns import ROLES, Column, key_of
from rangefix.files.tables.header import SPACES, find_header, split_lines
from rangefix.files.tables.notation import Notation
from rangefix.files.tables.rows import CellReading, Rows
from rangefix.files.text_file import CodePage, display_name, read_lines
from rangefix.settings import check_settings, setting

_LOG = logging.getLogger(__name__)

_SAMPLED_ROWS = 300
_LISTED = 3


@dataclass(frozen=True, kw_only=True)
class Dialect:
    """What a table may not show by itself."""

    encoding: str | None = setting(
        None, str, 'Code page of text that is not Unicode, such as cp1251.', metavar='NAME'
    )
    decimal: str | None = setting(
        None, str, 'Decimal mark, where 1,234 could be read in two ways.', choices=('.', ',')
    )

    def __post_init__(self) -> None:
        check_settings(self)


@contextmanager
def open_table(
    path: Path | str,
    dialect: Dialect | None = None,
    *,
    strict: bool = False,
    progress: Callable[[float], None] | None = None,
) -> Iterator['Table']:
    """Open a table. An unreadable row is an error if `strict`; else it is counted and reported."""
    with closing(read_lines(path, progress)) as blocks:
        yield Table(display_name(path), blocks, dialect or Dialect(), strict)


class Table:
    """Columns to choose from, then rows in blocks."""

    def __init__(self, name: str, blocks: Iterator[list[str]], dialect: Dialect, strict: bool):
        first = next(blocks, [])
        header = find_header(first)
        if header is None:
            if not any(line.strip() for line in first):
                raise InputError(f'{name} is empty')
            raise InputError(
                f'{name} holds no table: no columns set off by commas, semicolons, tabs or spaces'
            )
        if header.doubtful_lines:
            count = header.doubtful_lines
            _LOG.warning(
                f'{name}: lines above the header that look like rows were skipped: {count}'
            )
        self.name, self.columns = name, header.columns
        self._separator, self._strict = header.separator, strict
        first = ['' if index in header.skipped_lines else line for index, line in enumerate(first)]
        self._blocks = chain([first], blocks)
        sample = islice(split_lines(first, self._separator), _SAMPLED_ROWS)
        self._sample = [row[: len(self.columns)] for _, row in sample]
        self._reading = CellReading(
            name,
            Notation.detect(chain.from_iterable(self._sample), self._separator, dialect.decimal),
            CodePage(name, dialect.encoding),
        )
        self._unreadable = 0
        self._examples: list[str] = []

    def find(self, *roles: str) -> Column | None:
        """Give the column with the most usual name for the first of `roles` that the table has."""
        for name in chain.from_iterable(ROLES.get(role, [key_of(role)]) for role in roles):
            found = [column for column in self.columns if column.key == name]
            if len(found) > 1:
                raise InputError(
                    f'{self.name}: columns {found[0].index + 1} and {found[1].index + 1} are both '
                    f'called {found[0].label!r}; rename one'
                )
            if found:
                return found[0]
        return None

    def require(self, *roles: str) -> Column:
        """Like `find`, but a missing column is an error."""
        column = self.find(*roles)
        if column is None:
            raise self.missing(roles[0], f'call one {roles[0]!r} in a header row')
        return column

    def first_cells(self, column: Column) -> list[str]:
        """Give a column's cells in the first few hundred rows."""
        return [row[column.index].strip() for row in self._sample if column.index < len(row)]

    def missing(self, what: str, advice: str) -> InputError:
        """Make the error for a column that is not there."""
        names = [column.name[:30] for column in self.columns if column.name]
        listed = ', '.join(names[:50]) + (', ...' if len(names) > 50 else '')
        has = f'its columns are {listed}' if names else f'{len(self.columns)} columns, no header'
        return InputError(f'{self.name} has no {what} column ({has}); {advice}')

    def rows(self) -> Iterator[Rows]:
        """Yield the rows in blocks. Read the cells of each, then keep its `readable` rows."""
        first_line, readable = 1, 0
        for lines in self._blocks:
            rows = self._split(lines, first_line)
            first_line += len(lines)
            if len(rows):
                yield rows
                readable += int(rows.readable.sum())
                self._count_unreadable(rows)
        self._report(readable)

    def _split(self, lines: list[str], first_line: int) -> Rows:
        separator, width = self._separator, len(self.columns)
        text = separator.join(lines)
        is_plain = separator != SPACES and '"' not in text and '#' not in text
        if is_plain and set(map(str.count, lines, repeat(separator))) == {width - 1}:
            cells = text.split(separator)
            numbers = range(first_line, first_line + len(lines))
            return Rows([cells[index::width] for index in range(width)], numbers, self._reading)
        records = list(split_lines(lines, separator))
        padded = [row if len(row) == width else (row + [''] * width)[:width] for _, row in records]
        columns: list[Sequence[str]] = list(zip(*padded, strict=True))
        rows = Rows(columns, [first_line + line for line, _ in records], self._reading)
        for index, (_, row) in enumerate(records):
            if len(row) > width and ''.join(row[width:]).strip():
                hint = ' (decimal commas need quotes, or semicolons between cells)'
                problem = f'{len(row)} cells in a table of {width} columns'
                rows.refuse(index, problem + hint * (separator == ','))
        return rows

    def _count_unreadable(self, rows: Rows) -> None:
        names = [key_of(column.name) for column in self.columns]
        for line, cells, problem in rows.problems():
            keys = [key_of(cell) for cell in cells]
            if keys == names or not ''.join(cells).strip(' -'):
                continue  # An empty row, or the header of a file that was joined on.
            if sorted(keys) == sorted(names):
                raise InputError(
                    f'{self.name}, line {line}: a second header has the columns in another order; '
                    'give the joined files one order'
                )
            if self._strict:
                raise InputError(f'{self.name}, line {line}: {problem}')
            self._unreadable += 1
            if len(self._examples) < _LISTED:
                self._examples.append(f'line {line}: {problem}')

    def _report(self, readable: int) -> None:
        if self._unreadable and not readable:
            raise InputError(f'{self.name}, {self._examples[0]}; no row can be read')
        if self._unreadable:
            more = '; ...' if self._unreadable > _LISTED else ''
            _LOG.warning(
                f'{self.name}: skipped {self._unreadable:,} unreadable of '
                f'{self._unreadable + readable:,} rows: {"; ".join(self._examples)}{more}'
            )
