"""Where the fit to moving anchors starts: a snapshot of readings from places far apart."""

from dataclasses import replace

import numpy as np

from rangefix.arrays import Bools, Floats
from rangefix.engine.judge.units import unit_hint
from rangefix.engine.learn.snapshot import learn_range_sensor
from rangefix.engine.model.calibration import OFFSET, SCALE
from rangefix.engine.model.geometry import Geometry
from rangefix.engine.model.radio import Noise, Radio
from rangefix.engine.solve.snapshot.links import Links
from rangefix.engine.solve.snapshot.solve import solve
from rangefix.engine.solve.snapshot.starts import Frame
from rangefix.engine.static.passes import Passes, PassFit
from rangefix.engine.static.sites import Sites, Whereabouts
from rangefix.engine.stream.readings import Readings
from rangefix.settings import Settings

_STATIONS = 32
_STRAIGHT_SIGMAS, _STRAIGHT_SHARE = 5.0, 0.03
"""A track is straight if it keeps this near a line: in sigmas, and as a share of its length."""
_LEVEL_SHARE = 0.1


def passes_of(sites: Sites, geometry: Geometry, heights: Floats, rows: Readings) -> Passes:
    where = sites.at(rows.anchor, rows.time)
    order = np.lexsort((rows.time, where.legs, rows.anchor, rows.target))
    rows, where = rows[order], Whereabouts._make(part[order] for part in where)
    places, stated, unseen, legs, displaced = where
    is_new = np.diff([rows.target, rows.anchor, legs], prepend=-1) != 0
    return Passes(
        target=np.cumsum(is_new[0]) - 1,
        anchor=rows.anchor,
        leg=np.cumsum(is_new.any(axis=0)) - 1,
        time=rows.time,
        value=rows.value,
        variance=np.nan_to_num(rows.sigma) ** 2,
        place=places[:, : geometry.dimensions] - geometry.centre,
        drop_squared=np.nan_to_num(places[:, 2] - heights[rows.target]) ** 2,
        stated=stated,
        unseen=unseen,
        displaced=displaced,
    )


def wrong_unit(geometry: Geometry, passes: Passes, radio: Radio) -> str:
    stations, values = _stations(geometry, passes, radio)
    return '' if radio.is_rssi else unit_hint(stations, radio.sensor.distance(values))


def started(
    geometry: Geometry, passes: Passes, given: Radio, settings: Settings
) -> tuple[PassFit, Frame, Bools]:
    """Return a rough fit, the axes of each target's anchors, and if they are a line."""
    radio = _learned(given, *_stations(geometry, passes, given), settings)
    passes, is_straight = _straightened(passes, radio)
    stations, values = _stations(geometry, passes, given)
    frame = Frame.of(Links.of(stations, values, radio.sensor))
    along = frame.axes[..., -1]
    places = np.einsum('nki,ni->nk', stations.anchors - frame.centres[:, None], along)
    lines = replace(stations, anchors=np.stack([places, 0 * places], axis=-1))
    if is_straight.all():
        radio = _learned(given, lines, values, settings)
    starts = solve(stations, values, radio.sensor).positions

    # A line only gives the place along it and the distance from it. Start straight below.
    if (is_open := is_straight | np.isnan(starts[:, 0])).any():
        found = solve(lines, values, radio.sensor).positions
        down = 1e-3 * frame.axes[..., 0] + along * along[:, -1:] - np.eye(along.shape[1])[-1]
        down /= np.linalg.norm(down, axis=1, keepdims=True)
        beside = frame.centres + found[:, :1] * along + np.abs(found[:, 1:]) * down
        starts[is_open] = np.nan_to_num(beside[is_open])

    starts = on_side(starts, frame, geometry.side)
    offsets = np.zeros((len(passes.firsts), geometry.dimensions))
    is_pinned = settings.noise is not None and not radio.is_rssi
    fit = PassFit(passes, radio, starts, offsets, passes.target >= 0, settings.learn, is_pinned)
    doubts = (passes.stated + passes.unseen + passes.displaced) * fit.gains**2
    residuals = radio.sign * fit.misfits / np.sqrt(1 + doubts + passes.variance / fit.sigmas**2)
    good = radio.sensor.mixture.inlier_probability(residuals) > 0.5
    return replace(fit, good=good), frame, is_straight


def on_side(positions: Floats, frame: Frame, side: str) -> Floats:
    """Reflect what lies on the wrong side of anchors that are level, even if all in a line."""
    if side == 'any' or positions.shape[1] == 2:
        return positions
    rises = positions[:, 2] - frame.centres[:, 2]
    is_level = np.linalg.norm(frame.axes[:, 2] * frame.spreads, axis=1) < _LEVEL_SHARE * frame.sizes
    is_wrong = is_level & ((rises < 0) == (side == 'above'))
    return positions - 2 * np.outer(rises * is_wrong, [0, 0, 1])


def _stations(geometry: Geometry, passes: Passes, radio: Radio) -> tuple[Geometry, Floats]:
    """Return a snapshot of each target: readings from well-known places that lie far apart."""
    firsts = np.flatnonzero(np.diff(passes.target, prepend=-1))
    doubts = passes.unseen + passes.displaced
    is_known = doubts <= np.quantile(doubts, 0.75)
    gaps, chosen, is_new = np.where(is_known, np.inf, 1e-12), [], []
    for _ in range(_STATIONS):
        is_farthest = gaps == np.maximum.reduceat(gaps, firsts)[passes.target]
        rows = np.maximum.reduceat(np.arange(len(gaps)) * is_farthest, firsts)
        chosen.append(rows)
        is_new.append(gaps[rows] > 0)
        gaps = np.minimum(gaps, ((passes.place - passes.place[rows][passes.target]) ** 2).sum(1))
    table = np.transpose(chosen)
    values = np.where(
        np.transpose(is_new), (passes.value - radio.biases(passes.anchor))[table], np.nan
    )
    stations = replace(
        geometry, anchors=passes.place[table], drop_squared=passes.drop_squared[table]
    )
    return stations, values


def _learned(radio: Radio, stations: Geometry, values: Floats, settings: Settings) -> Radio:
    if radio.is_rssi:
        return radio
    given, errors = radio.sensor, radio.calibration.errors.copy()
    offset = float(given.expected(np.zeros(1))[0])
    scale = float(given.slope(np.zeros(1))[0])
    sensor = learn_range_sensor(
        stations, (values - offset) / scale, noise=settings.noise, common=settings.learn
    )
    errors[[SCALE, OFFSET]] = scale * (sensor.scale - 1), scale * sensor.offset_m
    noise = Noise(variance=sensor.noise_m**2, growth=sensor.noise_per_m**2)
    return replace(radio, calibration=radio.calibration._replace(errors=errors), noise=noise)


def _straightened(passes: Passes, radio: Radio) -> tuple[Passes, Bools]:
    """Put on a line the tracks that only noise bends: the fit would take that for geometry."""
    places, is_straight = passes.place.copy(), np.zeros(passes.target[-1] + 1, dtype=bool)
    lengths = radio.sensor.distance(passes.value)
    noises = (radio.sensor.sigma(lengths) / radio.sensor.slope(lengths)) ** 2 + passes.stated
    each = np.split(np.arange(len(places)), np.flatnonzero(np.diff(passes.target)) + 1)
    for target, rows in enumerate(each):
        track, displaced = places[rows], passes.displaced[rows]
        legs = passes.leg[rows]
        is_kept = is_known = ((displaced == 0) | (legs == np.bincount(legs).argmax())) & (
            passes.unseen[rows] <= np.quantile(passes.unseen[rows], 0.75) + noises[rows]
        )
        # A receiver that jumped may also have done so unseen, in a dropout.
        share = 0.75 if displaced.any() else 0.97
        for _ in range(3):
            centre = track[is_kept].mean(axis=0)
            axis = np.linalg.eigh((track[is_kept] - centre).T @ (track[is_kept] - centre))[1][:, -1]
            along = (track - centre) @ axis
            off = np.linalg.norm(track - centre - np.outer(along, axis), axis=1)
            is_kept = is_known & (off <= np.quantile(off[is_known], share))
        # A few of one anchor's places may be glitches, but another anchor's single place counts.
        anchors = passes.anchor[rows]
        typical = [np.quantile(off[anchors == anchor], 0.25) for anchor in np.unique(anchors)]
        noise = np.sqrt(np.median(noises[rows]))
        limit = min(_STRAIGHT_SIGMAS * noise, _STRAIGHT_SHARE * np.ptp(along[is_kept]))
        if max(off[is_kept].max(), *typical) < limit:
            places[rows], is_straight[target] = centre + np.outer(along, axis), True
    return replace(passes, place=places), is_straight
