"""The robust method over time."""

from collections.abc import Callable

import numpy as np

from rangefix.arrays import Bools, Floats, Ints
from rangefix.engine.judge.anchor_watch import AnchorWatch
from rangefix.engine.judge.tracks import Judge
from rangefix.engine.learn.school import School
from rangefix.engine.model import motion
from rangefix.engine.model.geometry import Geometry
from rangefix.engine.model.radio import Radio
from rangefix.engine.model.rows import (
    Rows,
    as_rows,
    distances_to,
    neighbour_doubts,
    padded,
    runs,
    to_anchors,
)
from rangefix.engine.model.sensor import blurs
from rangefix.engine.solve.priors import follows, heed_heights, shake
from rangefix.engine.solve.rivals import Rivals
from rangefix.engine.solve.search import Search
from rangefix.engine.solve.tracks import forget_link, is_steered, places_at, recalibrate
from rangefix.engine.stream.aids.aiding import Aiding
from rangefix.engine.stream.estimates import Estimates
from rangefix.engine.stream.links import Links
from rangefix.engine.stream.readings import NOBODY, Readings
from rangefix.settings import Settings

_LONGEST_SPAN = 24
_OTHER_NOISE, _OTHER_SIGMAS = 6.0, 6.0
"""A lesson that changes the variance or the readings by this much makes the tracks start afresh."""


class Tracker:
    """Tracks all targets from one kind of reading."""

    def __init__(self, geometry: Geometry, school: School, settings: Settings, aiding: Aiding):
        r, are_ranges = geometry.dimensions, not school.radio.is_rssi
        self.geometry, self.school, self._aiding = geometry, school, aiding
        self.links = Links(r, len(geometry.anchors), settings.window, are_ranges)
        self.rivals = Rivals(r)
        self.search = Search(geometry, self.links, self.rivals)
        self.watch = AnchorWatch(geometry, self.links, self.rivals)
        self._judge = Judge(geometry, self.links, self.rivals, self.search, aiding)
        self.learns = True
        self.witness: Callable[[Rows, Bools, Bools], None] | None = None
        """Is shown each span once taken: its rows, those that are no padding, and those used."""

    def step(self, readings: Readings, target_count: int, time: float) -> Estimates:
        aiding, geometry = self._aiding, self.geometry
        self._grow_to(target_count)
        if aiding.odometers:
            targets, gains = aiding.shaken()
            self.rivals.revise(targets, shake, gains, self.links.interval[targets])
        if len(readings):
            rows = aiding.lend(to_anchors(geometry, readings[readings.anchor != NOBODY]), geometry)
            self._hear(rows, time)
            if len(rows) < len(readings):
                self._hear(self._neighbour_rows(readings.both_ways(), time), time)
            self.watch.update(rows, time, self.search.confirmed, self.school.radio)
            self._check_jumps(rows)
        return self._judge.estimates(time, self._usable(), self.school)

    def keep(self, kept: Bools) -> None:
        for table in self.links, self.rivals, self.search, self.search.sides:
            table.keep(kept)
        self.school.notebook.forget_notes()

    def take_over(self, old: 'Tracker') -> None:
        """Continue the tracks of `old`."""
        self.search.grow_to(len(old.search))
        if old.geometry.dimensions == (r := self.geometry.dimensions):
            self.rivals.make_room(len(old.search), old.links.width, is_steered(old.rivals.tracks))
            self.rivals.add(old.rivals.tracks)
            tracks = self.rivals.tracks
            shift = old.geometry.centre - self.geometry.centre
            tracks['mean'][:, :r] += shift
            tracks['means'][..., :r] += shift
            self.search.confirmed, self.search.afresh = old.search.confirmed, old.search.afresh

    def retrace(self, rows: Rows, target_count: int) -> None:
        """Take rows that another tracker has already completed, and give no estimates."""
        self._grow_to(target_count)
        self._hear(rows, float(rows['time'].max()))

    def _grow_to(self, target_count: int) -> None:
        for table in self.links, self.search, self.search.sides:
            table.grow_to(target_count)
        self.rivals.make_room(target_count, self.links.width, bool(self._aiding.odometers))

    def _hear(self, rows: Rows, time: float) -> None:
        """Take new rows in spans, each of about the time over which its target keeps its course."""
        links, rivals = self.links, self.rivals
        changed = links.assign(rows)
        rivals.make_room(len(links), links.width)
        for target, link in changed:
            forget_link(rivals.tracks, rivals.tracks['target'] == target, link)
        if not len(rows := rows[rows['link'] != NOBODY]):
            return
        links.note(rows, time)
        rows = rows.take(np.argsort(rows['target'], kind='stable'))
        starts, left = runs(rows['target'])
        while len(starts):
            span, heard = padded(rows, starts, np.minimum(left, max(_LONGEST_SPAN, links.width)))
            times = span['time']
            heard &= times <= times[:, :1] + self._strides(span['target'][:, 0])[:, None]
            counts = heard.sum(axis=1)
            self._take_span(*padded(rows, starts, counts))
            goes_on = left > counts
            starts, left = (starts + counts)[goes_on], (left - counts)[goes_on]

    def _take_span(self, rows: Rows, heard: Bools) -> None:
        links, rivals, school = self.links, self.rivals, self.school
        targets, link = rows['target'][:, 0], (rows['target'], rows['link'])
        links.latest[link] = rows
        usable, intervals = self._usable(targets), links.interval[targets]
        used = heard & usable[np.arange(len(targets))[:, None], rows['link']]

        # Carry every track forward, and let the rivals compete.
        rivals.advance(targets, (rows, heard, used), intervals, links.latest, school.radio)

        times = (latest := links.latest['time'][targets]).max(axis=1)
        heights = self._heed_depths(targets, times)

        # Look for other positions that fit, where there is cause.
        live = usable & (latest > (times - links.window[targets])[:, None])
        is_roving = self._are_roving(targets, live)
        for row in np.flatnonzero(is_roving):
            self.search.follow_trail(
                targets[row], rows[row, used[row]], school.radio_for(rows[row])
            )
        if not is_roving.all():
            at_once = ~is_roving
            measured = None if heights is None else heights[at_once]
            self.search.attend(targets[at_once], live[at_once], measured, school.prime)
        if self.witness:
            self.witness(rows, heard, used)

        # Learn from the past again, now that there is more of it.
        pupils = school.notebook.are_pupils(targets, len(links))
        pupils &= (rivals.leaders[targets] != NOBODY) & ~links.habits.shared[targets]
        if self.learns and pupils.any():
            leaders = rivals.of(targets[pupils])
            sounded = (
                np.zeros(len(leaders), dtype=bool)
                if heights is None
                else follows(leaders, heights[pupils])
            )
            school.record(rows[pupils], used[pupils], leaders, intervals[pupils], sounded)
            before = school.radio
            if school.study(self.watch.discounted):
                self._follow_lesson(before, school.radio)

    def _follow_lesson(self, before: Radio, after: Radio) -> None:
        """Move the tracks to where they would be, had this been known all along."""
        tracks, change = self.rivals.tracks, after.calibration.errors - before.calibration.errors
        recalibrate(tracks, self.links.ends[tracks['target']], change)
        reach = np.median(tracks['reach'], keepdims=True)
        old, new = (float(radio.sensor.sigma(reach)[0]) for radio in (before, after))
        moved = after.sigmas_from(before, reach[0])
        if max(old / new, new / old) ** 2 > _OTHER_NOISE or moved > _OTHER_SIGMAS:
            self.search.afresh[:] = True

    def _heed_depths(self, targets: Ints, times: Floats) -> Floats | None:
        """Correct the tracks by their measured heights, and return those."""
        if not self._aiding.depths or self.geometry.dimensions == 2:
            return None
        carried = self._aiding.carried(targets, times, self.geometry)
        self.rivals.revise(targets, heed_heights, carried.heights, carried.height_variances)
        return carried.heights

    def _are_roving(self, targets: Ints, live: Bools) -> Bools:
        """Say which targets have only ever had too few links, but see those from new places."""
        aiding, links = self._aiding, self.links
        if not (aiding.moorings or aiding.odometers):
            return np.zeros(len(targets), dtype=bool)
        moves = (np.isin(links.ends[targets], list(aiding.moorings)) & live).any(axis=1)
        is_few = (links.heard[targets] > -np.inf).sum(axis=1) < self.geometry.dimensions
        self.search.trails[targets[~is_few]] = None
        return (
            is_few
            & (moves | np.isin(targets, list(aiding.odometers)))
            & (links.intervals_seen[targets] > 0)
        )

    def _check_jumps(self, rows: Rows) -> None:
        """Tell the anchors whose positions have jumped how their readings fit."""
        radio, rivals = self.school.radio, self.rivals
        for anchor, mooring in self._aiding.moorings.items():
            if mooring.has_jumped:
                own = rows[(rows['end'] == anchor) & (rivals.leaders[rows['target']] != NOBODY)]
                if len(own):
                    tracks = rivals.of(own['target'])
                    distances = distances_to(own, places_at(tracks, own[:, None])[:, 0])
                    measured = radio.sensor.distance(own['value'] - radio.biases(own['end']))
                    mooring.heed(measured - distances, float(blurs(radio.sensor, distances).max()))

    def _strides(self, targets: Ints) -> Floats:
        intervals, leaders = self.links.interval[targets], self.rivals.leaders[targets]
        if not len(tracks := self.rivals.tracks):
            return 0.6 * intervals
        memories = motion.memories(tracks['ladder'][leaders], tracks['blur'][leaders], intervals)
        return 0.6 * intervals * np.where(leaders == NOBODY, 1.0, memories)

    def _usable(self, targets: Ints | slice = slice(None)) -> Bools:
        """Say which links may be leaned on. The others are still judged, so as to be cleared."""
        usable = self.links.heard[targets] > -np.inf
        if self.watch.faults:
            usable &= ~np.append(self.watch.discounted, False).take(
                self.links.ends[targets], mode='clip'
            )
        if self.links.habits.repeats.any():
            usable &= ~self.links.habits.stuck[targets]
        return usable

    def _neighbour_rows(self, readings: Readings, time: float) -> Rows:
        """A neighbour serves as an anchor, with its own doubt, while anchors alone place it."""
        r, trusted = (
            self.geometry.dimensions,
            self._judge.trusted(time, self._usable(), self.school.radio),
        )
        readings = readings[np.append(trusted, False)[readings.neighbour]]
        tracks = self.rivals.of(readings.neighbour)
        states, covariances = self._judge.coasted(tracks, readings.time)
        earlier = np.minimum(readings.time - tracks['time'], 0.0)[:, None]
        ends = len(self.geometry.anchors) + readings.neighbour
        rows = as_rows(readings, ends, states[:, :r] + earlier * states[:, r:])
        rows['doubt'] = neighbour_doubts(covariances[:, :r, :r])
        return self._aiding.lend(rows, self.geometry)
