"""A block of a table's rows, read a column at a time."""

import logging
import math
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np

from rangefix.arrays import Bools, Floats, Texts
from rangefix.errors import InputError
from rangefix.files.ids import clean_id
from rangefix.files.tables.columns import Column, unit_name
from rangefix.files.tables.notation import Notation
from rangefix.files.tables.times import guess_time_unit, parse_iso_stamps, parse_stamp
from rangefix.files.text_file import AmbiguityError, CodePage
from rangefix.limits import MAX_ID_LENGTH
from rangefix.units import ANGLES, DURATIONS, LENGTHS, POWERS, Units

_LOG = logging.getLogger(__name__)

_WITH_UNIT = re.compile(r'(.*\d)\s*([^\W\d_]+)\s*')
_FLAGS = {
    **dict.fromkeys(['1', '1.0', '1,0', 'true', 'yes', 'y'], True),
    **dict.fromkeys(['0', '0.0', '0,0', 'false', 'no', 'n', ''], False),
}


@dataclass
class CellReading:
    """What holds for all blocks of a table."""

    name: str
    notation: Notation
    code_page: CodePage
    scales: dict[Column, Fraction] = field(default_factory=dict)


class Rows:
    """Cells by column. Reading a cell that makes no sense marks its row as unreadable."""

    def __init__(self, cells: Sequence[Sequence[str]], lines: Sequence[int], reading: CellReading):
        self._cells, self._lines, self._reading = list(cells), lines, reading
        self._problems: dict[int, str] = {}

    def __len__(self) -> int:
        return len(self._lines)

    @property
    def readable(self) -> Bools:
        """The rows in which every cell read so far made sense."""
        mask = np.ones(len(self), dtype=bool)
        mask[list(self._problems)] = False
        return mask

    def refuse(self, row: int, problem: str) -> None:
        """Mark a row as unreadable. Its first problem is the one reported."""
        self._problems.setdefault(row, problem)

    def ignore(self, row: int) -> None:
        """Leave out a row that holds no data, without counting it."""
        self._problems[row] = ''

    def problems(self) -> Iterator[tuple[int, list[str], str]]:
        """Yield the line number, the cells and the problem of each unreadable row."""
        for row, problem in sorted(self._problems.items()):
            if problem:
                yield self._lines[row], [column[row] for column in self._cells], problem

    def parsed(self, column: Column, parse: Callable[[str], Any], default: Any) -> list[Any]:
        """Apply `parse` to each cell. Where it raises `ValueError`, the value is `default`."""
        return self._parse(column, self._cells[column.index], parse, default)

    def texts(self, column: Column) -> list[str]:
        """Read free text."""
        return self.parsed(column, self._text, '')

    def ids(self, column: Column) -> Texts:
        """Read ids, which must not be empty."""
        return np.fromiter(self.parsed(column, self._id, ''), object, len(self))

    def flags(self, column: Column) -> Bools:
        """Read 0 and 1, or words such as true and no."""
        return np.array(self.parsed(column, _flag, False), dtype=bool)

    def numbers(self, column: Column, units: Units | None = None) -> Floats:
        """Read numbers as written, NaN where there is none. A cell may name one of `units`."""
        return self._numbers(column, self._cells[column.index], units or {})

    def blank_out(self, column: Column, words: Collection[str]) -> Bools:
        """Empty the cells that hold one of `words`, and say which they were."""
        cells = self._cells[column.index]
        found = [cell.strip() in words for cell in cells]
        self._cells[column.index] = [
            '' if hit else cell for cell, hit in zip(cells, found, strict=True)
        ]
        return np.array(found)

    def scaled(self, values: Floats, column: Column, units: Units) -> Floats:
        """Convert from the column's unit to metres, seconds or dBm."""
        scale = self._scale(column, units)
        with np.errstate(over='ignore'):
            return values * scale.numerator / scale.denominator

    def metres(self, column: Column) -> Floats:
        """Read lengths."""
        return self.scaled(self.numbers(column, LENGTHS), column, LENGTHS)

    def times(self, column: Column, date: Column | None = None) -> Floats:
        """Read times as seconds, to the microsecond. A time of day takes its day from `date`."""
        cells = self._cells[column.index]
        if ':' not in ''.join(cells):
            return self.required(np.round(self._counted_times(column, cells), 6), column)
        if date is not None and date != column:
            days = self._cells[date.index]
            cells = [_dated(cell, day) for cell, day in zip(cells, days, strict=True)]
        times = parse_iso_stamps(cells)
        if times is None:
            stamps = self._parse(column, cells, _stamp_if_any, math.nan)
            counts = self._counted_times(column, ['' if ':' in cell else cell for cell in cells])
            times = np.where(np.isnan(stamps), counts, stamps)
        return self.required(np.round(times, 6), column)

    def required(self, values: Floats, column: Column, where: Bools | bool = True) -> Floats:
        """Mark the rows in which `values` is not finite as unreadable."""
        for row in np.flatnonzero(~np.isfinite(values) & where).tolist():
            cell = self._cells[column.index][row].strip()[:40]
            self.refuse(
                row, f'{cell!r} is not a number, in {column}' if cell else f'{column} is empty'
            )
        return values

    def _counted_times(self, column: Column, cells: Sequence[str]) -> Floats:
        values = self._numbers(column, cells, DURATIONS)
        if not column.unit and column not in self._reading.scales:
            sizes = np.abs(values[np.isfinite(values) & (values != 0)])
            if not len(sizes):
                return values
            try:
                self._reading.scales[column] = guess_time_unit(
                    np.sort(sizes)[(len(sizes) - 1) // 2]
                )
            except AmbiguityError as error:
                raise InputError(f'{self._reading.name}: {error}') from None
        seconds = self.scaled(values, column, DURATIONS)
        return np.where(np.abs(seconds) < 1e300, seconds, np.nan)  # Rounding must not overflow.

    def _numbers(self, column: Column, cells: Sequence[str], units: Units) -> Floats:
        notation = self._reading.notation.for_unit(units.get(column.unit, Fraction(1)))
        values = notation.parse_all(cells)
        if values is not None:
            return values

        def parse(cell: str) -> float:
            match = _WITH_UNIT.fullmatch(cell) if len(cell) < 40 else None
            if match and (size := units.get(unit_name(match[2]))):
                return notation.parse(match[1]) * float(size / units.get(column.unit, 1))
            return notation.parse(cell)

        return np.array(self._parse(column, cells, parse, math.nan))

    def _scale(self, column: Column, units: Units) -> Fraction:
        scales = self._reading.scales
        if column not in scales:
            place, usual = f'{self._reading.name}: {column}', next(iter(units))
            if column.unit not in units and column.unit in LENGTHS | DURATIONS | POWERS | ANGLES:
                raise InputError(
                    f'{place} is in {column.unit}, which cannot be turned into {usual}'
                )
            if column.unit and column.unit not in units:
                _LOG.warning(f'{place} is read in {usual}, as {column.unit!r} is no known unit')
            scales[column] = units.get(column.unit, Fraction(1))
        return scales[column]

    def _parse(
        self, column: Column, cells: Sequence[str], parse: Callable[[str], Any], default: Any
    ) -> list[Any]:
        values, problems = dict.fromkeys(cells, default), {}
        for cell in values:
            try:
                values[cell] = parse(cell)
            except AmbiguityError as error:
                line = self._lines[cells.index(cell)]
                raise InputError(f'{self._reading.name}, line {line}: {error}') from None
            except ValueError as error:
                problems[cell] = f'{error}, in {column}'
        if problems:
            for row, cell in enumerate(cells):
                if cell in problems:
                    self.refuse(row, problems[cell])
        return list(map(values.__getitem__, cells))

    def _text(self, cell: str) -> str:
        return clean_id(self._reading.code_page.decode(cell))

    def _id(self, cell: str) -> str:
        text = self._text(cell)
        if not 0 < len(text) <= MAX_ID_LENGTH:
            raise ValueError(f'the id is over {MAX_ID_LENGTH} characters long' if text else 'no id')
        return text


def _flag(cell: str) -> bool:
    flag = _FLAGS.get(cell.strip().lower())
    if flag is None:
        raise ValueError(f'{cell.strip()[:40]!r} is neither 0 nor 1')
    return flag


def _stamp_if_any(cell: str) -> float:
    return parse_stamp(cell) if ':' in cell else math.nan


def _dated(cell: str, day: str) -> str:
    return f'{day.strip()} {cell.strip()}' if ':' in cell.strip()[:3] else cell
