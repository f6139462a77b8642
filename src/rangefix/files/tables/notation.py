"""Numbers in cells, with a decimal point or a decimal comma."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from rangefix.arrays import Floats
from rangefix.files.text_file import AmbiguityError, as_western
from rangefix.units import with_plain_minus

_NO_VALUE = {'', '-', '--', '–', '—', 'na', 'n/a', '#n/a', 'none', 'null', 'nil'}
_AMBIGUOUS = re.compile(r'[-+]?[1-9]\d{0,2}([.,])\d{3}')
_DECIMAL = re.compile(r'[-+]?\d*([.,])\d+(?:[eE][-+]?\d+)?')
_GROUPED = re.compile(r"([-+]?[1-9]\d{0,2}([ ,.'’])\d{3}(?:\2\d{3})*)(?:(?!\2)([.,])(\d+))?")


@dataclass(frozen=True)
class Notation:
    """Which marks are decimal, and which set off thousands, in a number like 1.234 or 1,234."""

    decimal: str
    thousands: str = ''
    is_guessed: bool = False

    @classmethod
    def detect(cls, cells: Iterable[str], separator: str, stated: str | None) -> 'Notation':
        """Judge by the cells that can be read in one way only."""
        seen = set()
        for cell in (cell.strip()[:40] for cell in cells):
            grouped = _GROUPED.fullmatch(cell)
            if grouped and grouped[3]:
                stated = stated or grouped[3]
            elif not grouped and (match := _DECIMAL.fullmatch(cell)):
                seen.add(match[1])
        if stated:
            return cls(stated, thousands=',.'.replace(stated, ''))
        point = seen != {','} or separator == ','
        comma = seen == {','} or (separator == ';' and seen != {'.'})
        return cls('.' * point + ',' * comma, is_guessed=not seen and separator != ',')

    def for_unit(self, unit: Fraction) -> 'Notation':
        """In millimetres, 50.000 is as likely to be fifty thousand, so a guess will not do."""
        return Notation('') if self.is_guessed and unit <= Fraction(1, 1000) else self

    def parse_all(self, cells: Sequence[str]) -> Floats | None:
        """Read a column at once, or return None if some cell needs `parse`."""
        text = '\n'.join(cells)
        if '_' in text or any(mark in text and mark not in self.decimal for mark in '.,'):
            return None
        plain = text.replace(',', '.').split('\n') if ',' in text else cells
        if not all(plain):
            plain = [cell or 'nan' for cell in plain]
        try:
            values = np.fromiter(map(float, plain), float, len(plain))
        except ValueError:
            return None
        return values if len(values) == len(cells) else None

    def parse(self, cell: str) -> float:
        """Read one number. An empty cell, or a word such as n/a, is NaN."""
        text = cell.strip()
        if not text.isascii():
            text = unicodedata.normalize('NFKC', as_western(text)).strip()
        text = with_plain_minus(text)
        if text.lower() in _NO_VALUE:
            return math.nan
        if match := _AMBIGUOUS.fullmatch(text):
            if match[1] not in self.decimal + self.thousands:
                raise AmbiguityError(
                    f'{text} may be {text.replace(",", ".")} or {text.replace(match[1], "")}; '
                    "name the file's decimal mark with --decimal, or save it with decimal points "
                    'and no thousands separators'
                )
            if match[1] == self.thousands:
                text = text.replace(match[1], '')
        elif match := _GROUPED.fullmatch(text):
            text = f'{match[1].replace(match[2], "")}.{match[4] or 0}'
        try:
            # Python would take 1_0 for ten.
            return float(text.replace(',', '.').replace('_', '?'))
        except ValueError:
            raise ValueError(f'{as_western(cell).strip()[:40]!r} is not a number') from None
