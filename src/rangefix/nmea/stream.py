"""Fixes as a stream of NMEA 0183: one own vessel, and the other nodes as radar targets."""

import logging
import math
import shutil
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryFile
from typing import NamedTuple

from rangefix.anchors import Anchors, Datum
from rangefix.errors import InputError
from rangefix.files.atomic import open_output
from rangefix.fix import Fix, Status
from rangefix.geo.geodesy import fix_coordinates, to_geodetic
from rangefix.nmea.radar import Echo, Radar
from rangefix.nmea.sentences import Place, gga, gst, no_fix, rmc
from rangefix.settings import check_settings, setting
from rangefix.site import Site

_log = logging.getLogger(__name__)

PROFILES = ('plotter', 'blueos')
_ANCHOR_LABELS = {'silent': 'silent', 'suspect': 'suspect'}
_YEAR_2000, _YEAR_2100 = 946_684_800, 4_102_444_800


@dataclass(frozen=True, kw_only=True)
class NmeaSettings:
    """What goes into the sentences."""

    TITLE = 'NMEA output'

    own: str = setting('', str, 'The target that NMEA reports as the own vessel.', metavar='ID')
    profile: str = setting(
        'plotter',
        str,
        'NMEA sentences: RMC, GGA, GST and TLL for a plotter; GGA alone for blueos.',
        choices=PROFILES,
    )
    geoid_height: float = setting(
        0.0, float, 'Mean sea level above the WGS 84 ellipsoid.', unit='m', low=-120.0, high=120.0
    )
    show_anchors: bool = setting(True, bool, 'Show the anchors on a plotter, as radar targets.')

    def __post_init__(self) -> None:
        check_settings(self)


class PlacedAnchor(NamedTuple):
    id: str
    place: Place
    state: str = 'ok'


class Talker:
    """Makes the sentences for each set of fixes. Keep `settings` and `anchors` up to date."""

    def __init__(self, settings: NmeaSettings, anchors: Sequence[PlacedAnchor] = ()):
        self.settings, self.anchors = settings, anchors
        self._radar = Radar(anchors_at_once=bool(anchors))

    def sentences(self, time: float, fixes: Sequence[Fix], places: Sequence[Place]) -> list[str]:
        """`places` has the latitude, longitude and altitude of each fix."""
        placed = {
            fix.target: (fix, place)
            for fix, place in zip(fixes, places, strict=True)
            if fix.status is not Status.NO_FIX and _is_on_earth(place)
        }
        own = placed.pop(self.settings.own, None)
        if self.settings.profile == 'blueos':
            # BlueOS takes every GGA for a 3-D fix, whatever its quality field says.
            is_good = own and own[0].status is Status.OK
            return [gga(time, *own, self.settings.geoid_height)] if own and is_good else []
        alive = {fix.target for fix in fixes} - {self.settings.own}
        others = [
            Echo(fix.target, place, 'T' if fix.status is Status.OK else 'Q')
            for fix, place in placed.values()
        ]
        sweep = self._radar.sweep(time, others, alive, self._anchor_echoes())
        return [*self._own_vessel(time, own), *sweep]

    def _own_vessel(self, time: float, own: tuple[Fix, Place] | None) -> list[str]:
        if not self.settings.own:
            return []
        if own is None or own[0].status is Status.AMBIGUOUS:
            return no_fix(time)
        return [rmc(time, *own), gga(time, *own, self.settings.geoid_height), gst(time, own[0])]

    def _anchor_echoes(self) -> list[Echo]:
        # Not the state Q for a bad anchor: OpenCPN would then hide its name.
        return [
            Echo(anchor.id, anchor.place, label=_ANCHOR_LABELS.get(anchor.state, 'anchor'))
            for anchor in (self.anchors if self.settings.show_anchors else ())
            if _is_on_earth(anchor.place)
        ]


def write_nmea(
    steps: Iterable[list[Fix]], path: Path | str, site: Site, settings: NmeaSettings
) -> None:
    """Write a file of sentences. With no own vessel named, a run's only target is taken for it."""
    if (datum := site.still.datum) is None:
        raise InputError('NMEA needs latitude and longitude: give anchors as lat,lon, or a --datum')
    targets: dict[str, None] = {}
    moorings = _on_earth(site.anchors, datum)
    talker, lone_talker = Talker(settings, moorings), None
    with TemporaryFile('w+', newline='') as text, TemporaryFile('w+', newline='') as lone_text:
        for fixes in filter(None, steps):
            time, places = fixes[0].time, fix_coordinates(fixes, datum).tolist()
            if not targets and not _YEAR_2000 <= time < _YEAR_2100:
                _log.warning('the times are not dates, so the sentences count them from 1970')
            if site.moving:
                moorings[:] = _on_earth(site.at(time), datum)
            targets.update(dict.fromkeys(fix.target for fix in fixes))
            text.writelines(talker.sentences(time, fixes, places))
            if not settings.own and len(targets) == 1:
                lone_talker = lone_talker or Talker(
                    replace(settings, own=fixes[0].target), moorings
                )
                lone_text.writelines(lone_talker.sentences(time, fixes, places))
        _check_own(settings, list(targets))
        chosen = lone_text if lone_talker and len(targets) == 1 else text
        chosen.seek(0)
        with open_output(path) as output:
            shutil.copyfileobj(chosen, output)


def _on_earth(anchors: Anchors, datum: Datum) -> list[PlacedAnchor]:
    return list(map(PlacedAnchor, anchors.ids, to_geodetic(anchors.positions, datum).tolist()))


def _check_own(settings: NmeaSettings, targets: Sequence[str]) -> None:
    choices = ', '.join(targets[:20]) + (', ...' if len(targets) > 20 else '')
    if settings.own and settings.own not in targets:
        raise InputError(f'the own vessel {settings.own!r} is none of the targets: {choices}')
    if not settings.own and len(targets) > 1:
        if settings.profile == 'blueos':
            raise InputError(f'BlueOS takes one position: choose with --own among {choices}')
        _log.warning('with no --own vessel, every target is written as a radar target (TLL)')


def _is_on_earth(place: Place) -> bool:
    return abs(place[0]) <= 90 and abs(place[1]) <= 180 and math.isfinite(place[2])
