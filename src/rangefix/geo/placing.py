"""Puts anchors that come from several sources, in metres or in degrees, into one frame."""

import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rangefix.aids import AnchorPositions
from rangefix.anchors import Anchors, Datum
from rangefix.arrays import Bools, Floats
from rangefix.errors import InputError
from rangefix.geo.geodesy import geodetic_anchors, place_anchors, to_local
from rangefix.limits import MAX_ANCHORS, MAX_DATUM_DISTANCE_M, MAX_METRES
from rangefix.site import Site

_LOG = logging.getLogger(__name__)


@dataclass(frozen=True)
class Stated:
    """Anchors as one source gives them. Positions have three columns, of which the last may be NaN.

    An anchor whose time is NaN stays where it is.
    """

    name: str
    rows: AnchorPositions
    is_geodetic: bool
    always_has_z: bool = False
    """As a ROS message has. Beside anchors that have none, its z is not used."""


def stated_in_metres(anchors: Anchors) -> AnchorPositions:
    """Give anchors that are already placed as the rows of a `Stated`."""
    padding = (0, 0), (0, 3 - anchors.positions.shape[1])
    positions = np.pad(anchors.positions, padding, constant_values=np.nan)
    return AnchorPositions(np.nan, anchors.ids, positions)


def place_site(
    sources: Sequence[Stated], datum: Datum | None = None, height: float | None = None
) -> Site:
    """The default datum lies under the first position of the anchor whose id sorts first."""
    _check_together(sources, datum)
    sources = [replace(source, rows=_credible(source)) for source in sources]
    if datum is None and sources[0].is_geodetic:
        rows = AnchorPositions.concatenate([source.rows for source in sources])
        first = np.lexsort((rows.time, rows.anchor.astype(str)))[0]
        datum = Datum(*rows.position[first, :2].tolist())
    is_flat = any(np.isnan(source.rows.position[:, 2]).all() for source in sources)
    placed = []
    for source in sources:
        if is_flat and source.always_has_z:
            source.rows.position[:, 2] = np.nan
        try:
            placed.append(_placed(source, datum, height))
        except InputError as error:
            raise InputError(f'{source.name}: {error}') from None
    rows = AnchorPositions.concatenate(placed)
    raised = dict.fromkeys(rows.anchor[np.isfinite(rows.position[:, 2])])
    if not raised:
        rows.position = rows.position[:, :2]
    elif low := next((anchor for anchor in rows.anchor if anchor not in raised), None):
        raise InputError(
            f'{", ".join(source.name for source in sources)}: anchor {next(iter(raised))!r} has a '
            f'height and {low!r} has none; give all or none'
        )
    still, moving = rows[np.isnan(rows.time)], rows[~np.isnan(rows.time)]
    order = np.lexsort((*moving.position.T, moving.anchor.astype(str), moving.time))
    return Site(Anchors(still.anchor, still.position, datum), moving[order] or None)


def track_to_local(coordinates: Floats, datum: Datum, height: float | None) -> Floats:
    """Like `to_local`, for (n, 3) coordinates of which some have no altitude."""
    has_altitude = np.isfinite(coordinates[:, 2])
    local = np.full(coordinates.shape, np.nan)
    if has_altitude.any():
        local[has_altitude] = to_local(coordinates[has_altitude], datum, height)
    if not has_altitude.all():
        local[~has_altitude, :2] = to_local(coordinates[~has_altitude, :2], datum, height)
    return local


def is_within_reach(coordinates: Floats, datum: Datum) -> Bools:
    """Which latitudes and longitudes are near enough to the datum to be anchors."""
    on_ground = np.column_stack([coordinates[:, :2], np.full(len(coordinates), datum.altitude)])
    return np.linalg.norm(to_local(on_ground, datum), axis=1) <= MAX_DATUM_DISTANCE_M


def _check_together(sources: Sequence[Stated], datum: Datum | None) -> None:
    counts = Counter(anchor for source in sources for anchor in set(source.rows.anchor))
    if len(counts) > MAX_ANCHORS:
        raise InputError(f'{sources[-1].name} brings more than the limit of {MAX_ANCHORS} anchors')
    for anchor in sorted(anchor for anchor, count in counts.items() if count > 1):
        first, second, *_ = (source.name for source in sources if anchor in source.rows.anchor)
        raise InputError(f'anchor {anchor!r} is in both {first} and {second}')
    names = {source.is_geodetic: source.name for source in sources}
    if len(names) > 1 and datum is None:
        raise InputError(
            f'{names[True]} is in latitude and longitude, and {names[False]} in metres: say where '
            'x = y = 0 is, with --datum'
        )


def _credible(source: Stated) -> AnchorPositions:
    """Leave out what a receiver gives before it has a fix, such as 0° N 0° E."""
    rows = source.rows
    is_credible = ~(np.abs(rows.position) > MAX_METRES).any(axis=1) | np.isnan(rows.time)
    for anchor in set(rows.anchor[~np.isnan(rows.time)]) if source.is_geodetic else ():
        own = np.flatnonzero(rows.anchor == anchor)
        places = rows.position[own, :2]
        likely = places[places.any(axis=1)] if places.any() else places
        usual = likely[np.argsort(likely[:, 0])[len(likely) // 2]]
        is_credible[own] &= is_within_reach(places, Datum(*usual))
    if lost := set(rows.anchor) - set(rows.anchor[is_credible]):
        raise InputError(f'{source.name}: anchor {min(lost)!r} has no position that can be true')
    if count := int((~is_credible).sum()):
        _LOG.warning(f'{source.name}: left out {count:,} positions far from all the others')
    return rows[is_credible]


def _placed(source: Stated, datum: Datum | None, height: float | None) -> AnchorPositions:
    rows = source.rows[:]
    # Each still anchor, and the first position of each that moves, gets the checks of a survey.
    firsts = np.unique(rows.anchor.astype(str), return_index=True)[1]
    checked = rows[np.union1d(firsts, np.flatnonzero(np.isnan(rows.time)))]
    if source.is_geodetic and datum:
        geodetic_anchors(checked.anchor.tolist(), checked.position[:, :2], datum)
        rows.position = track_to_local(rows.position, datum, height)
    else:
        place_anchors(checked.anchor.tolist(), checked.position[:, :2].tolist(), False)
    return rows
