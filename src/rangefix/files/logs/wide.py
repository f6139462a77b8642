"""Logs with a column for each anchor, named like `A1`, `range_A1` or `A1 RSSI (dBm)`."""

import re
from collections.abc import Container, Sequence

from rangefix.files.ids import clean_id
from rangefix.files.tables.columns import Column, key_of
from rangefix.files.tables.table import Table
from rangefix.units import POWERS

Readings = dict[str, Column]
"""The columns of one link, by role: range, sigma or rssi."""

_ROLE_OF_WORD = {
    **dict.fromkeys(['ranges', 'range', 'distances', 'distance', 'dist', 'rtt'], 'range'),
    **dict.fromkeys(['rssi', 'rss'], 'rssi'),
    **dict.fromkeys(['sigma', 'std'], 'sigma'),
}
_WORD = '(?P<word>' + '|'.join(_ROLE_OF_WORD) + ')'
_NAMED_READINGS = (
    re.compile(_WORD + r'(?:[\s_.:-]+(?:to[\s_])?|(?=\d|(?-i:[A-Z])))(?P<anchor>.+)', re.I),
    re.compile(r'(?P<anchor>.+?)[\s_.:-]+' + _WORD, re.I),
)
_LOOKS_LIKE_ID = re.compile(r'.*\d.*|[A-W]')
_DBM = re.compile(r'[-−]1?\d\d([.,]\d+)?')


def find_anchor_columns(
    table: Table, columns: Sequence[Column], anchor_ids: Sequence[str], not_heard: Container[str]
) -> dict[str, Readings]:
    """Give the columns of each anchor, or nothing if the table does not look wide."""
    links: dict[str, Readings] = {}
    for column in columns:
        if column.name in anchor_ids:  # The end of `pier_s` is no unit.
            column = Column(column.index, column.name, column.name)
        anchor, role = _anchor_and_role(column, anchor_ids)
        if anchor in anchor_ids or _LOOKS_LIKE_ID.fullmatch(anchor):
            links.setdefault(anchor, {}).setdefault(role, column)
    if len(links) < 2 and links.keys().isdisjoint(anchor_ids):
        return {}
    if _hold_signal_strengths(table, list(links.values()), not_heard):
        return {anchor: {'rssi': readings['range']} for anchor, readings in links.items()}
    return links


def _anchor_and_role(column: Column, anchor_ids: Sequence[str]) -> tuple[str, str]:
    name, role = clean_id(column.label), 'rssi' if column.unit in POWERS else 'range'
    match = next(filter(None, (form.fullmatch(name) for form in _NAMED_READINGS)), None)
    if match and name not in anchor_ids:
        name, role = match['anchor'], _ROLE_OF_WORD[match['word'].lower()]
    if name in anchor_ids:
        return name, role
    key = key_of(name)
    return next((anchor for anchor in anchor_ids if key and key_of(anchor) == key), name), role


def _hold_signal_strengths(table: Table, links: list[Readings], not_heard: Container[str]) -> bool:
    """Whether columns that say nothing of their kind are mostly far below zero, as no range is."""
    if any(readings.keys() != {'range'} or readings['range'].unit for readings in links):
        return False
    cells = [cell for readings in links for cell in table.first_cells(readings['range'])]
    cells = [cell for cell in cells if re.search('[1-9]', cell) and cell not in not_heard]
    return sum(bool(_DBM.fullmatch(cell)) for cell in cells) > 0.9 * len(cells)
