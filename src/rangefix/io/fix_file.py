"""Fixes as a table."""

from collections.abc import Iterable, Iterator
from itertools import chain, islice
from pathlib import Path

import numpy as np

from rangefix.anchors import Datum
from rangefix.arrays import Floats
from rangefix.fix import Fix, Status
from rangefix.io.atomic import open_output
from rangefix.io.bags import is_bag
from rangefix.io.columns import key_of
from rangefix.io.geodesy import datum_of, fix_coordinates
from rangefix.io.ids import join_ids, split_ids, text_cell
from rangefix.io.position_columns import PositionColumns
from rangefix.io.rows import Rows
from rangefix.io.table import Dialect, Table, open_table

_HEADER = (
    'time,target,x,y,z,status,corrupted,score,cov_xx,cov_xy,cov_yy,rejected,'
    'vx,vy,vz,cov_xz,cov_yz,cov_zz,protection_radius,links,reason'
)
_COVARIANCE = (
    'cov_xx',
    'cov_xy',
    'cov_xz',
    'cov_xy',
    'cov_yy',
    'cov_yz',
    'cov_xz',
    'cov_yz',
    'cov_zz',
)
_STATUSES = {key_of(status.value): status for status in Status}
_BLOCK_FIXES = 1000


def write_fixes(
    steps: Iterable[list[Fix]], path: Path | str | None, datum: Datum | None = None
) -> None:
    """Write fixes as they come. With a datum, they also get latitude, longitude and altitude."""
    fixes = chain.from_iterable(steps)
    header = _HEADER + (',lat,lon,alt\n' if datum else '\n')
    with open_output(path) as stream:
        # The header waits for the first fixes, so that a run that fails at once prints nothing.
        while block := list(islice(fixes, _BLOCK_FIXES)):
            stream.write(header + ''.join(_lines(block, datum)))
            header = ''
        stream.write(header)


def read_fixes(path: Path | str, dialect: Dialect | None = None) -> list[Fix]:
    """Read fixes, in time order. Only time, target, x and y must be there."""
    if is_bag(path):
        from rangefix.io.bags.read import read_fix_bag

        return list(chain.from_iterable(read_fix_bag(path)))
    with open_table(path, dialect) as table:
        table.require('x')
        fixes = [fix for rows in table.rows() for fix in _fixes(table, rows)]
    return sorted(fixes, key=lambda fix: (fix.time, fix.target))


def read_datum(path: Path | str, dialect: Dialect | None = None) -> Datum | None:
    """Recover the datum of a table of fixes, if it has latitudes and longitudes."""
    if is_bag(path):
        return None
    with open_table(path, dialect) as table:
        local, geodetic = (PositionColumns.find(table, prefer_geodetic=on) for on in (False, True))
        if local == geodetic:
            return None
        for rows in table.rows():
            both = np.hstack([local.read(rows, False), geodetic.read(rows, False)])
            both[:, 2::3] = np.nan_to_num(both[:, 2::3])
            for row in np.flatnonzero(np.isfinite(both).all(axis=1)):
                level = np.isnan(_numbers(table, rows, 'cov_zz')[row, 0])
                return datum_of(both[row, :3], both[row, 3:], level)
    return None


def _lines(fixes: list[Fix], datum: Datum | None) -> Iterator[str]:
    texts = {
        text: text_cell(text) for text in {*(f.target for f in fixes), *(f.reason for f in fixes)}
    }
    lists = {ids: text_cell(join_ids(ids)) for ids in {fix.rejected for fix in fixes}}
    times = {time: repr(round(float(time), 6)) for time in {fix.time for fix in fixes}}
    endings = ['\n'] * len(fixes)
    if datum:
        places = fix_coordinates(fixes, datum).tolist()
        endings = [
            f',{lat:.10f},{lon:.10f},{alt:.5f}\n'.replace('nan', '') for lat, lon, alt in places
        ]
    for fix, ending in zip(fixes, endings, strict=True):
        x, y, z = fix.position.tolist()
        vx, vy, vz = fix.velocity.tolist()
        c = fix.covariance.tolist()
        vertical = f'{c[0][2]:.9g},{c[1][2]:.9g},{c[2][2]:.9g}' if len(c) == 3 else ',,'
        # Not in the same string as the ids, where 'nan' may be part of a name.
        before = (
            f'{x:.6f},{y:.6f},{z:.6f},{fix.status!s},{int(fix.corrupted)},{fix.score:.6g},'
            f'{c[0][0]:.9g},{c[0][1]:.9g},{c[1][1]:.9g}'
        ).replace('nan', '')
        after = (
            f'{vx:.4f},{vy:.4f},{vz:.4f},{vertical},{fix.protection_radius:.6g},{fix.links}'
        ).replace('nan', '')
        yield (
            f'{times[fix.time]},{texts[fix.target]},{before},{lists[fix.rejected]},{after},'
            f'{texts[fix.reason]}{ending}'
        )


def _fixes(table: Table, rows: Rows) -> Iterator[Fix]:
    times = rows.times(table.require('time'), table.find('date')).tolist()
    targets = rows.ids(table.require('target', 'id'))
    column = table.find('status')
    statuses = rows.parsed(column, _status, Status.OK) if column else [Status.OK] * len(rows)
    is_located = np.array([column is not None and status != Status.NO_FIX for status in statuses])
    positions = PositionColumns.find(table, prefer_geodetic=False).read(rows, is_located)
    is_located = np.isfinite(positions[:, :2]).all(axis=1)
    positions[is_located] = np.nan_to_num(positions[is_located])
    column = table.find('corrupted')
    corrupted = rows.flags(column).tolist() if column else [False] * len(rows)
    covariances = _numbers(table, rows, *_COVARIANCE).reshape(-1, 3, 3)
    sizes = np.where(np.isnan(covariances[:, 2, 2]), 2, 3).tolist()
    velocities = _numbers(table, rows, 'vx', 'vy', 'vz')
    scores, links = np.nan_to_num(_numbers(table, rows, 'score', 'links')).T.tolist()
    radii = _numbers(table, rows, 'protection_radius')[:, 0].tolist()
    rejected, reasons = (_texts(table, rows, name) for name in ('rejected', 'reason'))
    lists = {text: split_ids(text) for text in set(rejected)}
    unknown = np.full((3, 3), np.nan)
    for row in np.flatnonzero(rows.readable).tolist():
        size = sizes[row]
        yield Fix(
            time=times[row],
            target=targets[row],
            status=statuses[row] if is_located[row] else Status.NO_FIX,
            position=positions[row],
            covariance=covariances[row, :size, :size],
            velocity=velocities[row],
            velocity_covariance=unknown[:size, :size],
            corrupted=corrupted[row],
            score=scores[row],
            rejected=lists[rejected[row]],
            links=int(links[row]),
            protection_radius=radii[row],
            reason=reasons[row],
        )


def _numbers(table: Table, rows: Rows, *names: str) -> Floats:
    columns = {name: table.find(name) for name in names}
    values = {name: rows.numbers(column) for name, column in columns.items() if column}
    return np.column_stack([values.get(name, np.full(len(rows), np.nan)) for name in names])


def _texts(table: Table, rows: Rows, name: str) -> list[str]:
    column = table.find(name)
    return rows.texts(column) if column else [''] * len(rows)


def _status(cell: str) -> Status:
    if key_of(cell) not in _STATUSES:
        raise ValueError(f'{cell.strip()[:40]!r} is none of {", ".join(Status)}')
    return _STATUSES[key_of(cell)]
