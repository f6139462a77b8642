"""Anchors, in a table or in the localizer node's parameter file."""

import logging
import math
from functools import partial
from pathlib import Path

from rangefix.anchors import Anchors, Datum
from rangefix.errors import InputError
from rangefix.files.anchor_parameters import (
    anchors_from_parameters,
    dump_parameters,
    read_parameters,
)
from rangefix.files.atomic import open_output
from rangefix.files.ids import text_cell
from rangefix.files.tables.dialect import Dialect
from rangefix.files.tables.positions import PositionColumns, name_position_columns
from rangefix.files.tables.table import open_table
from rangefix.files.unpack import display_name
from rangefix.geo.geodesy import place_anchors, stated_positions
from rangefix.limits import MAX_ANCHORS

_LOG = logging.getLogger(__name__)


def read_anchors(
    path: Path | str,
    *,
    datum: Datum | None = None,
    height: float | None = None,
    dialect: Dialect | None = None,
) -> Anchors:
    """Read anchors. Those in latitude and longitude are placed as by `geodetic_anchors`."""
    if _is_parameter_file(path):
        place = partial(anchors_from_parameters, read_parameters(path))
    else:
        place = partial(place_anchors, *_read_table(path, dialect))
    try:
        anchors = place(datum=datum, height=height)
    except InputError as error:
        raise InputError(f'{display_name(path)}: {error}') from None
    if not len(anchors):
        raise InputError(f'{display_name(path)} lists no anchors')
    return anchors


def write_anchors(anchors: Anchors, path: Path | str | None) -> None:
    """Write a table, or a parameter file if the name ends in .yaml or .yml.

    Anchors with a datum are written in latitude and longitude.
    """
    with open_output(path) as stream:
        if path is not None and _is_parameter_file(path):
            stream.write(dump_parameters(anchors))
            return
        names = ('lat', 'lon', 'alt') if anchors.datum else ('x', 'y', 'z')
        stream.write(','.join(['anchor', *names[: anchors.positions.shape[1]]]) + '\n')
        for anchor, position in zip(anchors.ids, stated_positions(anchors), strict=True):
            stream.write(','.join([text_cell(anchor), *map(repr, position)]) + '\n')


def _is_parameter_file(path: Path | str) -> bool:
    return Path(path).suffix.lower() in ('.yaml', '.yml')


def _read_table(
    path: Path | str, dialect: Dialect | None
) -> tuple[list[str], list[list[float]], bool]:
    ids: list[str] = []
    positions: list[list[float]] = []
    with open_table(path, dialect, strict=True, shape='marks') as table:
        name_position_columns(table, with_ids=True)
        place = PositionColumns.find(table, prefer_geodetic=True)
        # pandas saves its index as a first column without a name.
        unnamed = None if table.columns[0].name else table.columns[0]
        id_column = table.find('anchor', 'id', 'target') or unnamed or table.require('anchor')
        for rows in table.rows():
            names = rows.ids(id_column)
            if len(ids) + len(names) > 1 and names[-1].casefold() in ('total', 'sum'):
                _LOG.warning(f'{table.name}: skipped the row of totals')
                rows.ignore(len(names) - 1)
            values = place.read(rows)
            ids += names[rows.readable].tolist()
            positions += values[rows.readable].tolist()
            if len(ids) > MAX_ANCHORS:
                raise InputError(f'{table.name} lists more than the limit of {MAX_ANCHORS} anchors')
    return ids, [xyz[:2] if math.isnan(xyz[2]) else xyz for xyz in positions], place.is_geodetic
