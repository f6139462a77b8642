"""Between WGS 84 coordinates and the local east-north-up frame.

The sea falls 7.8 m below that frame's horizontal plane 10 km from the datum. A 3-D solution sees
this in its z. Where z is not solved for, the frame is *level* instead: x and y are as before, and z
is the height above the datum's altitude, so that a target at one height has one z everywhere.
"""

import logging
from collections.abc import Sequence

import numpy as np
import pymap3d
from numpy.typing import ArrayLike

from rangefix.anchors import Anchors, Datum
from rangefix.arrays import Floats
from rangefix.errors import InputError
from rangefix.fix import Fix
from rangefix.limits import MAX_DATUM_DISTANCE_M, MAX_METRES

_LOG = logging.getLogger(__name__)

# Each step shrinks the error by about (distance from the datum / radius of the earth)².
_LEVELLING_STEPS = 4


def place_anchors(
    ids: Sequence[str],
    positions: Sequence[Sequence[float]],
    is_geodetic: bool,
    datum: Datum | None = None,
    height: float | None = None,
) -> Anchors:
    """Make anchors from positions as a user states them."""
    sizes = [len(position) for position in positions]
    if 2 in sizes and 3 in sizes:
        low, raised = (ids[sizes.index(size)] for size in (2, 3))
        raise InputError(f'anchor {raised!r} has a height and {low!r} has none; give all or none')
    if is_geodetic:
        return geodetic_anchors(ids, positions, datum, height)
    anchors = Anchors(ids, positions, datum)
    flat = anchors.positions[:, :2]
    if len(flat) > 2 and np.ptp(flat, axis=0).max() < 0.1 and 1 < np.abs(flat).max() <= 180:
        _LOG.warning(
            'the anchors lie within 10 cm of each other. If their positions are degrees, call the '
            'columns lat and lon, or set anchors.geodetic'
        )
    return anchors


def stated_positions(anchors: Anchors) -> list[list[float]]:
    """Give the positions to write down: latitudes and longitudes, if there is a datum."""
    if anchors.datum is None:
        return anchors.positions.tolist()
    places = to_geodetic(anchors.positions, anchors.datum)[:, : anchors.positions.shape[1]]
    return np.column_stack([places[:, :2].round(10), places[:, 2:].round(5) + 0.0]).tolist()


def geodetic_anchors(
    ids: Sequence[str],
    coordinates: ArrayLike,
    datum: Datum | None = None,
    height: float | None = None,
) -> Anchors:
    """Place anchors given as latitude, longitude and perhaps altitude, for targets at `height`.

    The default datum lies at altitude 0 under the anchor whose id sorts first, so that the order
    of the anchors does not matter.
    """
    given = Anchors(ids, coordinates)
    if not len(given):
        return Anchors([], [], datum)
    for anchor, place in zip(given.ids, given.positions, strict=True):
        check_coordinates(place, f'anchor {anchor!r}')
    if datum is None:
        datum = Datum(*given.positions[given.ids.index(min(given.ids)), :2].tolist())
    _check_reach(given, datum)
    return Anchors(given.ids, to_local(given.positions, datum, height), datum)


def check_coordinates(place: Sequence[float] | Floats, name: str) -> None:
    """Raise `InputError` unless this is a latitude, a longitude and perhaps an altitude."""
    limits = (90, 360, MAX_METRES)
    if not all(abs(value) <= limit for value, limit in zip(place, limits, strict=False)):
        raise InputError(
            f'{name} is at {[float(value) for value in place]}, which is not on earth: '
            'give the latitude (within ±90°), then the longitude (within ±180°)'
        )


def to_local(coordinates: ArrayLike, datum: Datum, height: float | None = None) -> Floats:
    """Turn (n, 2) or (n, 3) latitude, longitude and altitude into as many of x, y and z.

    With `height`, the frame is level, and true to scale at that z.
    """
    places = np.asarray(coordinates, dtype=float)
    if places.shape[1] == 3 and height is None:
        return _enu(places[:, 0], places[:, 1], places[:, 2], datum)
    footprint = _enu(places[:, 0], places[:, 1], datum.altitude + (height or 0.0), datum)
    return np.column_stack([footprint[:, :2], places[:, 2:] - datum.altitude])


def to_geodetic(positions: ArrayLike, datum: Datum, level: ArrayLike = False) -> Floats:
    """Turn (n, 2) or (n, 3) positions into (n, 3) latitude, longitude and altitude.

    `level` says, for all or for each, that the frame is level. Positions without z always are.
    """
    local = np.asarray(positions, dtype=float)
    if local.shape[1] == 2:
        local, level = np.column_stack([local, np.zeros(len(local))]), True
    places = np.full(local.shape, np.nan)
    known = np.isfinite(local).all(axis=1)
    if not known.any():
        return places
    is_level = np.broadcast_to(level, known.shape)[known]
    east, north, z = local[known].T
    up = z
    for _ in range(_LEVELLING_STEPS if is_level.any() else 1):
        latitude, longitude, altitude = pymap3d.enu2geodetic(east, north, up, *_origin(datum))
        up = up + is_level * (datum.altitude + z - altitude)
    altitude = np.where(is_level, datum.altitude + z, altitude)
    places[known] = np.column_stack([latitude, longitude, altitude])
    return places


def fix_coordinates(fixes: Sequence[Fix], datum: Datum) -> Floats:
    """Give (n, 3) latitude, longitude and altitude; NaN where there is no fix."""
    positions = np.reshape([fix.position for fix in fixes], (-1, 3))
    return to_geodetic(positions, datum, level=[len(fix.covariance) == 2 for fix in fixes])


def datum_of(position: Floats, place: Floats, level: bool) -> Datum:
    """Recover the datum from one point that is known both as x, y, z and as lat, lon, alt."""
    origin = np.array(place, dtype=float)
    for _ in range(20):
        origin += place - to_geodetic([position], Datum(*origin), level)[0]
        origin[1] = (origin[1] + 180) % 360 - 180
    return Datum(*origin.tolist())


def _enu(latitude: Floats, longitude: Floats, altitude: ArrayLike, datum: Datum) -> Floats:
    altitude = np.broadcast_to(altitude, latitude.shape)
    return np.column_stack(pymap3d.geodetic2enu(latitude, longitude, altitude, *_origin(datum)))


def _origin(datum: Datum) -> tuple[float, float, float]:
    return datum.latitude, datum.longitude, datum.altitude


def _check_reach(given: Anchors, datum: Datum) -> None:
    latitude, longitude = given.positions.T[:2]
    distances = np.linalg.norm(_enu(latitude, longitude, datum.altitude, datum), axis=1)
    if distances.max() > MAX_DATUM_DISTANCE_M:
        raise InputError(
            f'anchor {given.ids[distances.argmax()]!r} is {distances.max() / 1000:.0f} km from the '
            f'datum at {datum.latitude:g}°, {datum.longitude:g}°, and the limit is '
            f'{MAX_DATUM_DISTANCE_M / 1000:.0f} km; is a sign wrong, or are lat and lon swapped?'
        )
