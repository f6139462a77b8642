"""The engine for targets that do not move."""

import logging
import math
from dataclasses import dataclass, replace

import numpy as np

from rangefix.anchors import Anchors
from rangefix.arrays import Floats, Ints
from rangefix.engine.judge.anchor_faults import AnchorFault
from rangefix.engine.judge.score import highest
from rangefix.engine.model.geometry import Geometry
from rangefix.engine.model.radio import rssi_model_or_default
from rangefix.engine.solve.snapshot.methods import estimate
from rangefix.engine.static.averages import LinkAverages, LinkSample
from rangefix.engine.static.channel import StaticChannel
from rangefix.engine.static.neighbours import with_neighbours
from rangefix.engine.static.ranges import RangeLesson
from rangefix.engine.static.rssi import RssiLesson
from rangefix.engine.stream.estimates import Estimates
from rangefix.engine.stream.fixes import as_fixes
from rangefix.engine.stream.intake import Intake
from rangefix.engine.stream.readings import NOBODY
from rangefix.engine.stream.traffic import Traffic
from rangefix.fix import Fix
from rangefix.health import Health
from rangefix.measurements import Measurements
from rangefix.model import Model
from rangefix.settings import Settings

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Outcome:
    estimates: Estimates
    model: Model
    faults: list[AnchorFault]


class StaticLocalizer:
    """Gives one fix a target, from all of its readings.

    Memory follows the number of links and not the length of the log. A target that has both kinds
    of reading is placed by its ranges, if they suffice.
    """

    def __init__(
        self, anchors: Anchors, settings: Settings | None = None, model: Model | None = None
    ):
        self._anchors = anchors
        self._settings = settings = settings or Settings()
        self._first_model = model or Model()
        self._geometry = Geometry.of(anchors.positions, settings.height, settings.side)
        self._intake = Intake(anchors.ids, settings.max_targets)
        self._traffic = Traffic(anchors.ids)
        self._ranges, self._rssi = LinkSample(len(anchors)), LinkSample(len(anchors))
        self._heard = np.zeros(len(anchors), dtype=bool)
        self._first_time, self._last_time = math.inf, -math.inf
        self._outcome: _Outcome | None = None

    def add(self, measurements: Measurements) -> None:
        """Hand over rows in any order. Those that cannot be used are counted in `health`."""
        readings = self._intake.admit(measurements)
        self._outcome = None
        if not len(readings):
            return
        self._ranges.add(readings[~readings.is_rssi])
        self._rssi.add(readings[readings.is_rssi])
        self._traffic.record(readings, -math.inf)  # no reading is too old to count
        self._heard[readings.anchor[readings.anchor != NOBODY]] = True
        self._first_time = min(self._first_time, float(readings.time.min()))
        self._last_time = max(self._last_time, float(readings.time.max()))

    def fixes(self) -> list[Fix]:
        """Return a fix for each target, stamped with the time of the log's last reading."""
        estimates, alpha = self._solved().estimates, self._settings.alpha
        corrupted = estimates.accused if alpha is None else highest(estimates.scores, alpha)
        blamed = [
            ends if flag else () for ends, flag in zip(estimates.rejected, corrupted, strict=True)
        ]
        return as_fixes(
            replace(estimates, rejected=blamed),
            np.where(corrupted, self._first_time, np.nan),
            self._last_time,
            self._intake.target_ids,
            self._anchors.ids,
            self._settings.height,
        )

    def health(self) -> Health:
        """Return the counts of readings, and the state of each anchor."""
        return Health(
            received=self._intake.received,
            dropped=dict(self._intake.dropped),
            unknown_anchors=tuple(self._intake.unknown_anchors),
            targets=len(self._intake.target_ids),
            anchors=self._traffic.anchor_health(
                self._last_time, self._heard, self._solved().faults
            ),
        )

    @property
    def model(self) -> Model:
        """The model given at the start, with what the readings have shown."""
        return self._solved().model

    def _solved(self) -> _Outcome:
        self._outcome = self._outcome or self._solve()
        return self._outcome

    def _solve(self) -> _Outcome:
        geometry, model = self._geometry, self._first_model
        anchor_ids, target_ids = list(self._anchors.ids), self._intake.target_ids
        estimates, faults = self._blank(), []
        if len(self._ranges):
            averages = self._ranges.averages()
            lesson = RangeLesson(geometry, averages, model.ranges, anchor_ids, self._settings)
            channel = lesson.channel()
            estimates, faults = self._locate(averages, channel), channel.faults
            model = model if channel.obstacle else replace(model, ranges=lesson.model())
        if len(self._rssi):
            averages, given = self._rssi.averages(), rssi_model_or_default(model)
            calibrated = model.rssi is not None
            rssi = RssiLesson(geometry, averages, given, anchor_ids, target_ids, calibrated)
            channel = rssi.channel(self._settings)
            estimates = estimates.filled_from(self._locate(averages, channel))
            faults = channel.faults + faults
            model = replace(model, rssi=rssi.model())
        return _Outcome(estimates, model, faults)

    def _locate(self, averages: LinkAverages, channel: StaticChannel) -> Estimates:
        estimates, method = self._blank(), self._settings.method
        estimates.links[:] = np.bincount(averages.target, minlength=len(estimates.links))
        if channel.obstacle:
            _log.warning('%s', channel.obstacle)
            estimates.reasons[:] = channel.obstacle
            return estimates
        values, sigmas = self._tables(averages, channel)
        solutions = estimate(self._geometry, values, channel.sensor, sigmas, method=method)
        ends: Ints = np.broadcast_to(np.arange(values.shape[1]), values.shape)
        if method == 'robust' and (averages.end >= values.shape[1]).any():
            solutions, ends = with_neighbours(self._geometry, averages, channel, solutions)
        estimates.fill(
            channel.widened(solutions, self._geometry, sigmas), self._geometry.centre, ends
        )
        return estimates

    def _tables(self, averages: LinkAverages, channel: StaticChannel) -> tuple[Floats, Floats]:
        shape = len(self._intake.target_ids), len(self._anchors)
        return averages.table(channel.values, *shape), averages.table(channel.sigmas, *shape)

    def _blank(self) -> Estimates:
        count = len(self._intake.target_ids)
        estimates = Estimates.blank(count, self._geometry.dimensions, np.zeros(count))
        estimates.reasons[:] = 'no usable reading'
        return estimates
