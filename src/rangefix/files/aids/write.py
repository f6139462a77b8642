"""Writing anchors' positions, odometry and depths as tables."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from rangefix.aids import AnchorPositions, Depths, Odometry
from rangefix.arrays import Floats, Texts
from rangefix.files.atomic import open_output
from rangefix.files.ids import text_cell


def write_anchor_positions(rows: AnchorPositions, path: Path | str) -> None:
    _write(path, rows.time, 'anchor', rows.anchor, _axes(rows.position) | {'sigma': rows.sigma})


def write_odometry(rows: Odometry, path: Path | str) -> None:
    _write(path, rows.time, 'target', rows.target, _axes(rows.position) | {'yaw': rows.yaw})


def write_depths(rows: Depths, path: Path | str) -> None:
    _write(path, rows.time, 'target', rows.target, {'z': rows.z})


def _axes(positions: Floats) -> dict[str, Floats]:
    return dict(zip('xyz', positions.T, strict=False))


def _write(
    path: Path | str, times: Floats, role: str, ids: Texts, values: Mapping[str, Floats]
) -> None:
    cells = {name: text_cell(name) for name in set(ids)}
    numbers = np.round(np.column_stack([times, *values.values()]), 6).tolist()
    with open_output(path) as stream:
        stream.write(','.join(['time', role, *values]) + '\n')
        for name, row in zip(ids, numbers, strict=True):
            time, *rest = (repr(value) if value == value else '' for value in row)
            stream.write(','.join([time, cells[name], *rest]) + '\n')
