"""Columns that hold the rest of another's value: its hemisphere, unit, zone or fraction."""

import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial

from rangefix.files.tables.columns import ID_ROLES, Column, key_of, unit_name
from rangefix.files.tables.times.zones import zone_named
from rangefix.units import LENGTHS, POWERS, Units

Join = tuple[Column, Callable[[str, str], str]]
"""A companion, and how to put one of its cells together with the main one."""

_HEMISPHERES = {'lat': ('ns', 'north|south'), 'lon': ('ew', 'east|west')}
_FRACTION_DIGITS = {
    name: digits
    for digits, names in {
        3: 'ms msec msecs millis millisecond milliseconds',
        6: 'us μs usec usecs micros microsecond microseconds',
        9: 'ns nsec nsecs nanos nanosec nanosecond nanoseconds',
    }.items()
    for name in names.split()
}
_ZONE = re.compile('(time)?zone|tz|(utc|tz|gmt|timezone)offset')


class Companions:
    """Finds them by their names, their places and their first cells."""

    def __init__(self, columns: Sequence[Column], first_cells: Callable[[Column], list[str]]):
        self._columns = columns
        self._filled = lambda column: [cell for cell in first_cells(column) if cell]

    @property
    def ids(self) -> list[Column]:
        """The columns that say whose row it is."""
        return [column for column in self._columns if column.role in ID_ROLES]

    def of_angle(self, column: Column, axis: str) -> Iterator[Join]:
        """Minutes and seconds of arc, then the hemisphere."""
        last = column
        for part in ('min', 'sec'):
            if (after := self._after(last)) and re.search(
                f'{part}(ute|ond)?s?$', key_of(after.name)
            ):
                yield after, _appended
                last = after
        letters, words = _HEMISPHERES[axis]
        both = letters + '|' + words.replace('|', '')
        named = rf'({axis}\w*|lng|hem\w*)?({both})(indicator)?|{axis}\w*(hem\w*|dir\w*|ref|sign)'
        for other in self._others(column):
            key, cells = key_of(other.name), [cell.lower() for cell in self._filled(other)]
            is_beside = other.index in (last.index + 1, column.index - 1)
            fits = any(re.fullmatch(f'[{letters}]|{words}', cell) for cell in cells)
            has_words = not all(map(str.isdigit, cells))  # Digits under "ns" are nanoseconds.
            if (is_beside and fits) or (re.fullmatch(named, key) and has_words):
                yield other, partial(_with_hemisphere, words=words)
                return
        for other in self._others(column):
            if re.fullmatch('hem|hemi|hemispheres?|quadrant', key_of(other.name)):
                yield other, partial(_with_own_letter, letters=letters)

    def of_time(self, column: Column) -> Iterator[Join]:
        """The other parts of a date and time that is spread over several columns."""
        others = {key_of(other.name): other for other in self._others(column)}

        def called(*names: str) -> Column | None:
            return next((others[name] for name in names if name in others), None)

        hour, minute = (
            called('hour', 'hours', 'hh', 'hr', 'h'),
            called('minute', 'minutes', 'min', 'mm'),
        )
        if hour and minute and column.key in ('second', 'seconds', 'sec', 'secs', 'ss', 's'):
            yield minute, lambda second, minute: f'{_two_digits(minute)}:{_two_digits(second)}'
            yield hour, lambda clock, hour: f'{hour.strip()}:{clock}'
        after = self._after(column)
        digits = after and _FRACTION_DIGITS.get(after.unit or after.key)
        if after and digits and (after.key in (column.key, *_FRACTION_DIGITS)):
            are_fractions = all(len(cell) <= digits for cell in self._filled(after))
            if are_fractions and not any(re.search(r'[.,]\d+$', c) for c in self._filled(column)):
                yield after, partial(_with_fraction, digits=digits)
        year, month, day = called('year', 'yyyy', 'yr'), called('month', 'mon'), called('day', 'dd')
        if year and month and day:
            for part, mark in ((day, ' '), (month, '-'), (year, '-')):
                yield part, partial(_with_date_part, mark=mark)
        if after and {cell.upper() for cell in self._filled(after)} in (
            {'AM'},
            {'PM'},
            {'AM', 'PM'},
        ):
            yield after, _appended
        for key, other in others.items():
            is_zone = _ZONE.fullmatch(key) or _ZONE.fullmatch(other.key)
            if is_zone and (key != 'zone' or any(map(zone_named, self._filled(other)))):
                yield other, _with_zone
                return

    def of_number(self, column: Column, units: Units) -> Iterator[Join]:
        """A column of units: this column's own, or one for all that have none."""
        found: list[Column] = []
        for other in self._others(column):
            match = re.fullmatch('(.*?)(units?|uom)(of.*)?', key_of(other.name))
            cells = {unit_name(cell) for cell in self._filled(other)}
            if not match or not cells or column.is_settled:
                continue
            owner = Column.parse(0, match[1]) if match[1] else None
            is_next = other.index == column.index + 1
            if owner and (owner.key == column.key or (owner.role and owner.role == column.role)):
                found.insert(0, other)
            elif column.unit or (owner and owner.role):
                continue
            elif cells & units.keys() or (
                is_next and all(map(str.isalpha, cells)) and not cells & {*LENGTHS, *POWERS}
            ):
                found.insert(0 if is_next else len(found), other)
        if found:
            yield found[0], _with_unit

    def _after(self, column: Column) -> Column | None:
        return next(iter(self._columns[column.index + 1 :]), None)

    def _others(self, column: Column) -> list[Column]:
        return [c for c in self._columns if c.index != column.index and c.role not in ID_ROLES]


def _appended(cell: str, rest: str) -> str:
    return f'{cell.strip()} {rest.strip()}' if cell.strip() else cell


def _with_hemisphere(cell: str, name: str, words: str) -> str:
    is_word = re.fullmatch(words, name.strip(), re.IGNORECASE)
    return _appended(cell, name.strip()[0] if is_word else name)


def _with_own_letter(cell: str, both: str, letters: str) -> str:
    initials = re.sub(r'(?<=[ns])o[ru]th(ern)?|(?<=[ew])[ae]st(ern)?|[ /,-]', '', both.lower())
    if set(initials) - set('nsew'):
        return _appended(cell, both)
    return _appended(cell, ''.join(letter for letter in initials if letter in letters))


def _with_unit(cell: str, unit: str) -> str:
    return _appended(cell, unit) if cell.strip()[-1:].isdigit() else cell


def _with_zone(cell: str, zone: str) -> str:
    """A count since 1970 is in no zone, and an offset may have lost its plus."""
    return _appended(cell, '+' * zone.strip()[:1].isdigit() + zone.strip()) if ':' in cell else cell


def _with_fraction(cell: str, fraction: str, digits: int) -> str:
    decimals = fraction.strip().zfill(digits).ljust(9, '0')
    return re.sub(
        r':\d\d:\d\d|^\d+$', lambda whole: f'{whole[0]}.{decimals}', cell.strip(), count=1
    )


def _with_date_part(cell: str, part: str, mark: str) -> str:
    is_due = re.match(r'(\w+-)?\d\d? \d\d?:' if mark == '-' else r'\s*\d\d?:', cell)
    return f'{part.strip()}{mark}{cell.strip()}' if is_due else cell


def _two_digits(cell: str) -> str:
    return re.sub(r'^(?=\d\b)', '0', cell.strip())
