"""Which columns of a log hold what: by their names, or as the user says."""

import logging
import re
from collections.abc import Container, Sequence
from dataclasses import dataclass, field, replace

from rangefix.errors import InputError
from rangefix.io.columns import Column, key_of
from rangefix.io.ids import clean_id
from rangefix.io.table import Dialect, Table
from rangefix.io.units import LENGTHS, METRES, POWERS, SECONDS
from rangefix.settings import setting

_LOG = logging.getLogger(__name__)

_LOG_ROLES = ('time', 'target', 'anchor', 'range', 'sigma', 'rssi')
_READING_WORDS = {
    **dict.fromkeys(['range', 'distance', 'dist', 'rtt'], 'range'),
    **dict.fromkeys(['rssi', 'rss'], 'rssi'),
    **dict.fromkeys(['sigma', 'std'], 'sigma'),
}
_WORD = '(?P<word>' + '|'.join(_READING_WORDS) + ')'
_NAMED_READINGS = (
    re.compile(_WORD + r'(?:[\s_.:-]+(?:to[\s_])?|(?=\d|(?-i:[A-Z])))(?P<anchor>.+)', re.I),
    re.compile(r'(?P<anchor>.+?)[\s_.:-]+' + _WORD, re.I),
)
_DBM = re.compile(r'[-−]1?\d\d([.,]\d+)?')
_LOOKS_LIKE_ID = re.compile(r'.*\d.*|[A-W]')


@dataclass(frozen=True, kw_only=True)
class LogLayout(Dialect):
    """What a log may not say by itself."""

    columns: tuple[str, ...] = setting(
        (),
        tuple,
        'Which column holds what, by name or number: anchor=to_id,range=4. The roles are time, '
        'target, anchor, range, sigma and rssi. X+Y joins columns into an id; none is no column.',
        metavar='ROLE=COLUMN,...',
    )
    unit: str | None = setting(
        None, str, 'Unit of the ranges, if not metres.', choices=tuple(METRES)
    )
    time_unit: str | None = setting(
        None, str, 'Unit of the times, if their size does not tell.', choices=tuple(SECONDS)
    )
    not_heard: tuple[str, ...] = setting(
        (), tuple, 'A value that stands for no reading. Repeat for more.', metavar='VALUE'
    )
    target_id: str | None = setting(
        None, str, 'The target, for a log that does not name one.', metavar='ID'
    )
    anchor_id: str | None = setting(
        None, str, 'The anchor, for a log that does not name one.', metavar='ID'
    )


@dataclass
class LinkColumns:
    """The readings of one link in a row. An id is fixed, or comes from columns."""

    anchor: str | tuple[Column, ...]
    readings: dict[str, Column] = field(default_factory=dict)


@dataclass(frozen=True)
class LogColumns:
    """A long table has one link in a row. A wide one has a link for each anchor."""

    time: Column | None
    target: str | tuple[Column, ...]
    links: list[LinkColumns]
    is_wide: bool


def find_log_columns(
    table: Table, layout: LogLayout, anchor_ids: Sequence[str], needs_time: bool
) -> LogColumns:
    """Give each role its columns, or say which option is needed."""
    named = _named_columns(table, layout.columns)
    roles = _by_usual_names(table, named)
    taken = {column for columns in roles.values() for column in columns}
    rest = [column for column in table.columns if column not in taken]
    anchor = layout.anchor_id or roles['anchor']
    readings = {role: roles[role][0] for role in ('range', 'sigma', 'rssi') if roles[role]}
    links = [] if anchor or 'range' in readings else _wide_links(rest, anchor_ids, named)
    is_wide = bool(links)
    if is_wide and _holds_signal_strengths(table, links, layout.not_heard):
        links = [LinkColumns(link.anchor, {'rssi': link.readings['range']}) for link in links]
    if not is_wide:
        if not readings.keys() & {'range', 'rssi'}:
            raise table.missing('range or rssi', _advice(table, 'range'))
        if not anchor:
            raise table.missing('anchor', _advice(table, 'anchor') + ', or give --anchor-id')
        links = [LinkColumns(anchor, readings)]
        if 'range' not in readings and 'range' not in named:
            _warn_of_unused_ranges(table, rest)
    target = layout.target_id or roles['target']
    if not target and is_wide and sum(len(link.readings) for link in links) == _count_named(rest):
        target = 'target'
    if not target:
        raise table.missing('target', _advice(table, 'target') + ', or give --target-id')
    time = roles['time'][0] if roles['time'] else None
    if time is None and needs_time and 'time' not in named:
        advice = ', or number the readings of each link as seconds with --columns time=none'
        raise table.missing('time', _advice(table, 'time') + advice)
    for link in links:
        _apply_unit(link.readings, layout.unit)
    if time and layout.time_unit:
        time = replace(time, unit=layout.time_unit)
    return LogColumns(time, target, links, is_wide)


def _named_columns(table: Table, choices: Sequence[str]) -> dict[str, tuple[Column, ...]]:
    """Understand `range=dist`, `range=4`, and bare roles in the order of the columns."""
    named: dict[str, tuple[Column, ...]] = {}
    for number, choice in enumerate(','.join(choices).split(','), 1):
        role, is_assigned, name = (part.strip() for part in choice.partition('='))
        if not is_assigned and role in ('', '-', '_'):
            continue
        if role.lower() not in _LOG_ROLES:
            raise InputError(f'--columns: {role!r} is not one of {", ".join(_LOG_ROLES)}')
        role, name = role.lower(), name if is_assigned else str(number)
        if name.lower() in ('', 'none'):
            named[role] = ()
            continue
        is_joined = role in ('target', 'anchor') and all(name != c.name for c in table.columns)
        parts = name.split('+') if is_joined else [name]
        named[role] = tuple(
            _column_called(table, part, by_name=bool(is_assigned)) for part in parts
        )
    return named


def _column_called(table: Table, name: str, by_name: bool) -> Column:
    found = [column for column in table.columns if column.name == name] or [
        column for column in table.columns if key_of(name) in (key_of(column.name), column.key)
    ]
    if by_name and found and key_of(name):
        return found[0]
    if name.isdecimal() and 1 <= int(name) <= len(table.columns):
        return table.columns[int(name) - 1]
    raise table.missing(repr(name), 'check --columns')


def _by_usual_names(
    table: Table, named: dict[str, tuple[Column, ...]]
) -> dict[str, tuple[Column, ...]]:
    taken = {column for columns in named.values() for column in columns}
    roles = dict(named)
    for role in _LOG_ROLES:
        if role not in named:
            column = table.find(role)
            roles[role] = (column,) if column and column not in taken else ()
    # Anchors called A, B, C and D: the last is no distance.
    if not roles['anchor'] and 'range' not in named and roles['range']:
        roles['range'] = roles['range'] if len(roles['range'][0].key) > 1 else ()
    return roles


def _wide_links(
    columns: list[Column], anchor_ids: Sequence[str], unwanted: Container[str]
) -> list[LinkColumns]:
    """Find columns such as `A1`, `range_A1` or `A1 RSSI (dBm)`."""
    known = {key_of(anchor): anchor for anchor in anchor_ids}
    links: dict[str, LinkColumns] = {}
    for column in columns:
        if column.name in anchor_ids:
            column = replace(column, label=column.name, unit='')
        name, role = clean_id(column.label), 'rssi' if column.unit in POWERS else 'range'
        match = next(filter(None, (form.fullmatch(name) for form in _NAMED_READINGS)), None)
        if match and name not in anchor_ids:
            name, role = match['anchor'], _READING_WORDS[match['word'].lower()]
        anchor = name if name in anchor_ids else known.get(key_of(name), name)
        if role not in unwanted and (anchor in anchor_ids or _LOOKS_LIKE_ID.fullmatch(anchor)):
            links.setdefault(anchor, LinkColumns(anchor)).readings.setdefault(role, column)
    is_convincing = len(links) > 1 or any(anchor in anchor_ids for anchor in links)
    return list(links.values()) if is_convincing else []


def _holds_signal_strengths(
    table: Table, links: list[LinkColumns], not_heard: Container[str]
) -> bool:
    """Whether columns that say nothing of their kind are mostly far below zero, as no range is."""
    if any(link.readings.keys() != {'range'} or link.readings['range'].unit for link in links):
        return False
    cells = [cell for link in links for cell in table.first_cells(link.readings['range'])]
    cells = [cell for cell in cells if re.search('[1-9]', cell) and cell not in not_heard]
    return sum(bool(_DBM.fullmatch(cell)) for cell in cells) > 0.9 * len(cells)


def _apply_unit(readings: dict[str, Column], unit: str | None) -> None:
    if 'range' in readings:
        unit = unit or readings['range'].unit
        readings['range'] = replace(readings['range'], unit=unit)
        if 'sigma' in readings and not readings['sigma'].unit and unit in LENGTHS:
            readings['sigma'] = replace(readings['sigma'], unit=unit)


def _warn_of_unused_ranges(table: Table, unused: list[Column]) -> None:
    column = next((column for column in unused if re.search('range|dist', column.key)), None)
    if column:
        _LOG.warning(
            f'{table.name}: only the RSSI is used. If {column} holds ranges, '
            f'add --columns range={column.index + 1}'
        )


def _advice(table: Table, role: str) -> str:
    if any(column.name for column in table.columns):
        return f'name it with --columns {role}=NAME'
    return 'say what they hold, as in --columns time,target,anchor,range'


def _count_named(columns: list[Column]) -> int:
    return sum(bool(column.name) for column in columns)
