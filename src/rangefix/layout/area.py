"""A stretch of water or floor, seen from above."""

import math

import numpy as np
import shapely
from numpy.typing import ArrayLike

from rangefix.arrays import Bools, Floats
from rangefix.errors import InputError
from rangefix.limits import MAX_METRES

_MIN_WIDTH_M = 0.01
_MAX_GRID_SIDE = 1000


class Area:
    """A simple polygon, convex or not, from its (k, 2) corners in order."""

    def __init__(self, corners: ArrayLike):
        self.corners = np.asarray(corners, dtype=float).reshape(-1, 2)
        _check_coordinates(self.corners)
        if len(np.unique(self.corners, axis=0)) < 3:
            raise InputError('a polygon needs at least 3 different corners')
        self._polygon = shapely.Polygon(self.corners)
        if self._polygon.convex_hull.area > 0 and not self._polygon.is_valid:
            raise InputError("the polygon's edges cross: list its corners in order around it")
        self._inner = self._polygon.buffer(-_MIN_WIDTH_M / 4, join_style='mitre')
        if self._inner.is_empty:
            raise InputError(
                f'the area must be at least {_MIN_WIDTH_M} m wide. For degrees, give a polygon as '
                'a table of lat,lon'
            )
        shapely.prepare(self._polygon)

    @classmethod
    def box(cls, west: float, south: float, east: float, north: float) -> 'Area':
        _check_coordinates(np.array([west, south, east, north]))
        if not (west < east and south < north):
            raise InputError(
                f'a box is XMIN YMIN XMAX YMAX, each minimum below its maximum, '
                f'not {west:.10g} {south:.10g} {east:.10g} {north:.10g}'
            )
        return cls([(west, south), (east, south), (east, north), (west, north)])

    @property
    def square_metres(self) -> float:
        return self._polygon.area

    @property
    def bounds(self) -> Floats:
        """(2, 2) the lower and upper corners of the box around it."""
        return np.reshape(self._polygon.bounds, (2, 2))

    def covers(self, points: Floats) -> Bools:
        """Say which (n, 2) points lie inside or on the edge."""
        return shapely.intersects_xy(self._polygon, *points.T)

    def nearest(self, points: Floats) -> Floats:
        """Return the points, with those outside moved onto the edge."""
        return _moved_onto(self._polygon, points, ~self.covers(points))

    def rounded(self, points: Floats) -> Floats:
        """Return the nearest points that are covered even when written to the millimetre."""
        points = self.nearest(points).round(3)
        return _moved_onto(self._inner, points, ~self.covers(points)).round(3)

    def grid(self, count: int) -> Floats:
        """Return about `count` evenly spread points inside, as the centres of equal cells."""
        low, high = self.bounds
        cells = np.round((high - low) / math.sqrt(self.square_metres / count))
        cells = np.clip(cells, 1, _MAX_GRID_SIDE)
        axes = [
            a + (np.arange(n) + 0.5) * (b - a) / n for a, b, n in zip(low, high, cells, strict=True)
        ]
        points = np.reshape(np.meshgrid(*axes), (2, -1)).T
        inside = points[self.covers(points)]
        if len(inside) < count / 4:  # a thin slanting strip can slip between the grid's lines
            return self.nearest(points[:: max(len(points) // count, 1)])
        return inside


def _moved_onto(shape: shapely.Geometry, points: Floats, chosen: Bools) -> Floats:
    moved = points.copy()
    if chosen.any():
        lines = shapely.shortest_line(shape, shapely.points(points[chosen]))
        moved[chosen] = shapely.get_coordinates(lines)[::2]
    return moved


def _check_coordinates(coordinates: Floats) -> None:
    if not np.all(np.abs(coordinates) <= MAX_METRES):
        raise InputError(f'an area must be finite and within {MAX_METRES:g} m of the origin')
