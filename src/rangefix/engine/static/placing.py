"""Still targets in one geometry, from each kind of reading in turn."""

import logging
from dataclasses import replace

import numpy as np

from rangefix.arrays import Floats, Ints
from rangefix.engine.judge.anchor_faults import AnchorFault
from rangefix.engine.model.radio import Radio, rssi_model_or_default
from rangefix.engine.solve.snapshot.methods import estimate
from rangefix.engine.solve.snapshot.solutions import Solutions
from rangefix.engine.static.averages import LinkAverages
from rangefix.engine.static.channel import StaticChannel
from rangefix.engine.static.moving import survey
from rangefix.engine.static.neighbours import with_neighbours
from rangefix.engine.static.ranges import RangeLesson
from rangefix.engine.static.rssi import RssiLesson
from rangefix.engine.static.sites import Sites
from rangefix.engine.stream.estimates import Estimates
from rangefix.engine.stream.readings import Readings
from rangefix.model import Model, RangeModel, RssiModel
from rangefix.settings import Settings

_log = logging.getLogger(__name__)


class Placing:
    """`heights` are the targets' z, or NaN where that is solved for or plays no part."""

    def __init__(
        self, sites: Sites, heights: Floats, target_ids: list[str], settings: Settings, model: Model
    ):
        self._sites, self._heights = sites, heights
        self._target_ids, self._settings = target_ids, settings
        self._geometry = sites.geometry(heights, settings.side)
        self.estimates, self.model = self._blank(), model
        self.faults: list[AnchorFault] = []

    def use(self, readings: Readings) -> 'Placing':
        if len(ranges := readings[~readings.is_rssi]):
            self._use_ranges(ranges)
        if len(rssi := readings[readings.is_rssi]):
            self._use_rssi(rssi)
        return self

    def _use_ranges(self, rows: Readings) -> None:
        surveyed = self._surveyed(rows, self.model.ranges or RangeModel(noise_m=0.0))
        if averages := self._still(rows):
            ids, given = self._sites.ids, self.model.ranges
            lesson = RangeLesson(self._geometry, averages, given, ids, self._settings)
            channel = lesson.channel()
            self._locate(averages, channel, surveyed)
            if not channel.obstacle:
                self.model = replace(self.model, ranges=lesson.model())

    def _use_rssi(self, rows: Readings) -> None:
        is_calibrated, given = self.model.rssi is not None, rssi_model_or_default(self.model)
        own = np.array([given.target_offset_db.get(target, 0.0) for target in self._target_ids])
        rows = replace(
            rows, value=rows.value - own[rows.target] - np.append(own, 0)[rows.neighbour]
        )
        surveyed = self._surveyed(rows, given)
        if averages := self._still(rows):
            given = self.model.rssi or given
            lesson = RssiLesson(self._geometry, averages, given, self._sites.ids, is_calibrated)
            self._locate(averages, lesson.channel(self._settings), surveyed)
            self.model = replace(self.model, rssi=lesson.model())

    def _surveyed(self, rows: Readings, given: RangeModel | RssiModel) -> Solutions:
        """Place the targets that a moving anchor heard."""
        sites, radio = self._sites, Radio.of(given, self._sites.ids)
        found = survey(sites, self._geometry, self._heights, rows, radio, self._settings)
        if len(heard := rows[np.isin(rows.target, rows.target[sites.moves(rows.anchor)])]):
            self._take(found.solutions, LinkAverages.of(heard, found.solutions.weights.shape))
        self.model = found.radio.model_with(self.model) if found.radio else self.model
        self.faults[:0] = found.faults
        return found.solutions

    def _still(self, rows: Readings) -> LinkAverages | None:
        """Average the other links. The doubt about an anchor's place adds to a range's own."""
        if not len(rows := rows[~self._sites.moves(rows.anchor)]):
            return None
        doubts = np.append(self._sites.sigmas, 0.0)[rows.anchor]
        sigmas = np.where(doubts > 0, np.hypot(np.nan_to_num(rows.sigma), doubts), rows.sigma)
        return LinkAverages.of(
            replace(rows, sigma=sigmas), (len(self._heights), len(self._sites.ids))
        )

    def _locate(self, averages: LinkAverages, channel: StaticChannel, surveyed: Solutions) -> None:
        geometry, method, ends = self._geometry, self._settings.method, None
        values, sigmas = averages.table(channel.values), averages.table(channel.sigmas)
        if channel.obstacle:
            _log.warning('%s', channel.obstacle)
            solutions = Solutions.blank(*averages.shape, geometry.dimensions)
            solutions.reasons[:] = channel.obstacle
        else:
            solutions = estimate(geometry, values, channel.sensor, sigmas, method=method)
            if method == 'robust' and (averages.end >= averages.shape[1]).any():
                solutions, ends = with_neighbours(
                    geometry, self._heights, averages, channel, solutions, surveyed
                )
            solutions = channel.widened(solutions, geometry, sigmas)
        self._take(solutions, averages, ends)
        self.faults[:0] = channel.faults

    def _take(self, solutions: Solutions, averages: LinkAverages, ends: Ints | None = None) -> None:
        """Fill in the targets that have no position yet."""
        estimates, (n, m) = self._blank(), averages.shape
        estimates.links[:] = np.bincount(averages.target, minlength=n)
        ends = np.broadcast_to(np.arange(m), (n, m)) if ends is None else ends
        estimates.fill(solutions, self._geometry.centre, ends)
        self.estimates.filled_from(estimates)

    def _blank(self) -> Estimates:
        count = len(self._heights)
        estimates = Estimates.blank(count, self._geometry.dimensions, np.zeros(count))
        estimates.reasons[:] = 'no usable reading'
        return estimates
