"""A table of dead-reckoned poses."""

import logging
import math
import re
from collections.abc import Callable, Collection
from dataclasses import replace
from pathlib import Path

import numpy as np

from rangefix.aids import Odometry
from rangefix.arrays import Floats
from rangefix.errors import InputError
from rangefix.files.aids.timed_rows import timed_rows
from rangefix.files.tables.columns import Column
from rangefix.files.tables.dialect import Dialect
from rangefix.files.tables.positions import PositionColumns
from rangefix.files.tables.remarks import scale_of
from rangefix.files.tables.rows import Rows
from rangefix.files.tables.table import Table, open_table
from rangefix.units import TURNS

_LOG = logging.getLogger(__name__)

_COUNTERCLOCKWISE = re.compile(r'(?i)\b(ccw|(counter|anti)-?clockwise)\b( from (east|x))?')
_COMPASS = re.compile(r'(?i)\b(compass|true|magnetic|(cw|clockwise) from north)\b')
_FEWEST_STEPS = 20
_CLEARLY_BETTER = 0.5


def read_odometry(
    path: Path | str, dialect: Dialect | None = None, targets: Collection[str] = ()
) -> Odometry:
    """Read poses in time order. `targets` are those that a table without ids may be of."""
    with open_table(path, dialect) as table:
        place = PositionColumns.find(table, prefer_geodetic=False)
        if place.is_geodetic:
            raise table.missing('x', "odometry is in metres, in the target's own frame")
        read_yaw = _yaw_reader(table)
        poses = Odometry.concatenate(
            [
                Odometry(times, names, place.read(rows), read_yaw(rows))[rows.readable]
                for rows, times, names in timed_rows(table, path, targets)
            ]
        )
    if np.isnan(poses.position[:, 2]).all():
        poses.position = poses.position[:, :2]
    poses = poses[np.lexsort((*poses.position.T, poses.target.astype(str), poses.time))]
    _check_yaw(poses, table.name)
    return poses


def _yaw_reader(table: Table) -> Callable[[Rows], Floats]:
    if column := table.find('yaw'):
        return _angle_reader(table, column)
    if not table.find('qw'):
        raise table.missing('yaw', "call one 'yaw', or give a quaternion as qx, qy, qz and qw")
    parts = [table.require(name) for name in ('qx', 'qy', 'qz', 'qw')]

    def read(rows: Rows) -> Floats:
        x, y, z, w = (rows.required(rows.numbers(part), part) for part in parts)
        return np.arctan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)

    return read


def _angle_reader(table: Table, column: Column) -> Callable[[Rows], Floats]:
    remark, is_counterclockwise = _COUNTERCLOCKWISE.subn('', column.remark)
    remark, is_compass = _COMPASS.subn('', remark)
    if column.key in ('heading', 'hdg') and bool(is_compass) == bool(is_counterclockwise):
        raise InputError(
            f'{table.name}: {column} may turn either way. Call it "yaw" if it counts '
            'counter-clockwise from x, or "heading (deg, compass)" if clockwise from y'
        )
    plain = replace(column, remark=remark, unit=column.unit or ('deg' if is_compass else ''))
    scale = float(scale_of(table.name, plain, TURNS))

    def read(rows: Rows) -> Floats:
        angles = scale * rows.required(rows.numbers(plain, TURNS), column)
        return math.pi / 2 - angles if is_compass else angles

    return read


def _check_yaw(poses: Odometry, name: str) -> None:
    """A vehicle need not travel along its yaw, but hardly along a misreading of it."""
    for target in sorted(set(poses.target)):
        own = poses[poses.target == target]
        steps = np.diff(own.position[:, 0] + 1j * own.position[:, 1])
        yaw, courses = own.yaw[1:][steps != 0], np.angle(steps[steps != 0])
        if len(courses) < _FEWEST_STEPS:
            continue
        as_read, in_degrees, mirrored = (
            abs(np.exp(1j * (courses - angles)).mean()) for angles in (yaw, np.radians(yaw), -yaw)
        )
        if np.ptp(yaw) > 2.1 * math.pi and in_degrees > as_read + _CLEARLY_BETTER:
            raise InputError(
                f'{name}: the yaw of {target!r} seems to be in degrees; call its column "yaw (deg)"'
            )
        if mirrored > as_read + _CLEARLY_BETTER:
            _LOG.warning(
                f'{name}: {target!r} turns one way and its yaw the other. Yaw must count '
                'counter-clockwise, with y to the left of x'
            )
