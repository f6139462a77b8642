"""A table of each target's z, depth or pressure over time."""

from collections.abc import Callable, Collection
from pathlib import Path

import numpy as np

from rangefix.aids import Depths
from rangefix.arrays import Floats
from rangefix.errors import InputError
from rangefix.files.aids.timed_rows import timed_rows
from rangefix.files.tables.columns import Column
from rangefix.files.tables.dialect import Dialect
from rangefix.files.tables.positions import along
from rangefix.files.tables.remarks import direction
from rangefix.files.tables.rows import Rows
from rangefix.files.tables.table import Table, open_table
from rangefix.units import PRESSURES
from rangefix.water import ATMOSPHERE_PA, Water


def read_depths(
    path: Path | str,
    dialect: Dialect | None = None,
    targets: Collection[str] = (),
    water: Water | None = None,
) -> Depths:
    """Read depths in time order. `targets` are those that a table without ids may be of."""
    with open_table(path, dialect) as table:
        # Beside a depth, a height is likely to be that above the seabed.
        column = table.find('depth', 'z', 'pressure')
        if column is None:
            raise table.missing('depth', "call one 'z' (up), 'depth' (down) or 'pressure (Pa)'")
        read_z = _z_reader(table, column, water or Water())
        depths = Depths.concatenate(
            [
                Depths(times, names, rows.required(read_z(rows), column))[rows.readable]
                for rows, times, names in timed_rows(table, path, targets)
            ]
        )
    if column.role == 'depth' and not direction(column, 'z') and np.quantile(depths.z, 0.25) > 1:
        raise InputError(
            f'{table.name}: {column} is negative, which would be above the water. If it grows '
            'upwards, call it z; if not, call it "depth (down)"'
        )
    return depths[np.lexsort((depths.z, depths.target.astype(str), depths.time))]


def _z_reader(table: Table, column: Column, water: Water) -> Callable[[Rows], Floats]:
    if column.role != 'pressure':
        return lambda rows: along(rows, column, 'z')
    if not column.unit:
        raise InputError(f'{table.name}: {column} needs its unit, as in "{column.label} (dbar)"')
    if water.surface_pressure is None:
        raise InputError(
            f'{table.name}: {column} may or may not include the air. Give --surface-pressure 0 if '
            f'it reads 0 at the surface, or else that reading in Pa, such as {ATMOSPHERE_PA:.0f}'
        )
    return lambda rows: water.z(rows.scaled(rows.numbers(column, PRESSURES), column, PRESSURES))
