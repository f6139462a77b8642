"""The options that give an area, as a box or as a polygon."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import numpy as np
import typer

from rangefix.anchors import Datum
from rangefix.arrays import Floats
from rangefix.errors import InputError
from rangefix.files.tables.positions import PositionColumns, name_position_columns
from rangefix.files.tables.table import open_table
from rangefix.geo.geodesy import geodetic_anchors, to_local

if TYPE_CHECKING:
    from rangefix.layout.area import Area

Box = tuple[float, float, float, float]
BOX = 'XMIN YMIN XMAX YMAX'
POLYGON_HELP = 'a table of corners in order, x,y or lat,lon, or a list such as "0,0 90,0 40,70".'

WorkBoxOption = Annotated[
    Box | None, typer.Option(metavar=BOX, help='Where the targets work, in metres.')
]
WorkPolygonOption = Annotated[
    str | None, typer.Option(metavar='CORNERS', help=f'Where the targets work: {POLYGON_HELP}')
]

_NUMBER = r'[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?'
_LIST = re.compile(r'[-+.,;()\[\]\deE\s]*,[-+.,;()\[\]\deE\s]*')


def chosen_area(
    box: Box | None, polygon: str | None, datum: Datum | None, prefix: str = '--'
) -> 'Area | None':
    """Build the area that one of the options `prefix`box and `prefix`polygon gives, if any."""
    from rangefix.layout.area import Area

    if box is not None and polygon is not None:
        raise InputError(f'give {prefix}box or {prefix}polygon, not both')
    try:
        if polygon is not None:
            return Area(_local_corners(polygon, datum))
        return None if box is None else Area.box(*box)
    except InputError as error:
        raise InputError(f'{prefix}{"polygon" if box is None else "box"}: {error}') from None


def polygon_datum(polygon: str) -> Datum | None:
    """Give a datum at the first corner, if the corners are in latitude and longitude."""
    corners, is_geodetic = _read_corners(polygon, prefer_geodetic=True)
    return geodetic_anchors(['corner'], corners[:1]).datum if is_geodetic and len(corners) else None


def _local_corners(polygon: str, datum: Datum | None) -> Floats:
    corners, is_geodetic = _read_corners(polygon, prefer_geodetic=datum is not None)
    if not is_geodetic or not len(corners):
        return corners
    if datum is None:
        raise InputError('its corners are in lat,lon and the rest in metres: give --datum')
    return to_local(corners, datum)


def _read_corners(polygon: str, prefer_geodetic: bool) -> tuple[Floats, bool]:
    if _LIST.fullmatch(polygon):
        pair = rf'({_NUMBER})\s*,\s*({_NUMBER})'
        if re.search(r'\d', re.sub(pair, ' ', polygon)):
            raise InputError(f'list the corners as x,y pairs with spaces between, not {polygon!r}')
        return np.array(re.findall(pair, polygon), dtype=float).reshape(-1, 2), False
    with open_table(Path(polygon), strict=True, shape='outline') as table:
        name_position_columns(table, with_ids=False)
        place = PositionColumns.find(table, prefer_geodetic=prefer_geodetic)
        parts = [place.read(rows)[rows.readable, :2] for rows in table.rows()]
    return np.vstack([np.empty((0, 2)), *parts]), place.is_geodetic
