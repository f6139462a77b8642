"""The columns that say where something is: x, y and z, or latitude, longitude and altitude."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from rangefix.arrays import Bools, Floats
from rangefix.errors import InputError
from rangefix.files.tables.columns import Column
from rangefix.files.tables.rows import Rows
from rangefix.files.tables.table import Table
from rangefix.geo.degrees import Axis, parse_degrees


@dataclass(frozen=True)
class PositionColumns:
    """Two horizontal columns, and perhaps a vertical one."""

    horizontal: tuple[Column, Column]
    vertical: Column | None
    is_geodetic: bool

    @classmethod
    def find(cls, table: Table, *, prefer_geodetic: bool) -> 'PositionColumns':
        """Choose the columns. The preference matters only in a table that has both kinds."""
        x, y, lat, lon = (table.find(role) for role in ('x', 'y', 'lat', 'lon'))
        if (lat and lon and prefer_geodetic) or ((lat or lon) and not (x and y)):
            horizontal = table.require('lat'), table.require('lon')
            return cls(horizontal, table.find('alt', 'z', 'depth'), is_geodetic=True)
        if not (x or y):
            raise table.missing('x', 'positions go in columns x and y, or lat and lon')
        horizontal = table.require('x'), table.require('y')
        return cls(horizontal, table.find('z', 'alt', 'depth'), is_geodetic=False)

    def read(self, rows: Rows, required: Bools | bool = True) -> Floats:
        """Give (n, 3) values in degrees or metres, with NaN where the third is not given."""
        first, second = self.horizontal
        if self.is_geodetic:
            values = [_degrees(rows, first, 'lat'), _degrees(rows, second, 'lon')]
        else:
            values = [rows.metres(first), rows.metres(second)]
        for column, read in zip(self.horizontal, values, strict=True):
            rows.required(read, column, required)
        if self.vertical is None:
            return np.column_stack([*values, np.full(len(rows), np.nan)])
        z = rows.metres(self.vertical)
        rows.required(z, self.vertical, np.isinf(z))
        return np.column_stack([*values, 0.0 - z if self.vertical.role == 'depth' else z])


def _degrees(rows: Rows, column: Column, axis: Axis) -> Floats:
    if column.unit in ('rad', 'radians'):
        raise InputError(f'{column} must be in degrees')
    values = np.array(rows.parsed(column, partial(_parse_if_any, axis=axis), math.nan))
    # A header such as "lon (°W)" gives the hemisphere for the whole column.
    is_reversed = column.unit.strip('°º ') in ('w', 'west', 's', 'south')
    return -np.abs(values) if is_reversed else values


def _parse_if_any(cell: str, axis: Axis) -> float:
    return parse_degrees(cell.strip()[:60], axis) if cell.strip() else math.nan
