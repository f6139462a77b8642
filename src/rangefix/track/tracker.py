"""The robust method over time: filter, calibrate, check the tracks, and watch the anchors."""

import numpy as np

from rangefix.arrays import Bools, Ints
from rangefix.engine.model.geometry import Geometry
from rangefix.engine.stream.per_target import PerTarget
from rangefix.engine.stream.readings import NOBODY, Readings
from rangefix.engine.stream.window import Rows, Window, as_rows
from rangefix.settings import Settings
from rangefix.track.acquisition import Acquisition
from rangefix.track.anchor_watch import AnchorWatch
from rangefix.track.channel import Channel
from rangefix.track.estimates import Estimates
from rangefix.track.far_ends import FarEnds
from rangefix.track.link_filter import LinkFilter
from rangefix.track.track_estimates import TrackReader

_LONGEST_COAST_S = 20.0
_LONGEST_COAST_WINDOWS = 3.0


class Tracker:
    """Tracks all targets from one kind of reading."""

    def __init__(self, geometry: Geometry, channel: Channel, settings: Settings):
        self.channel = channel
        self.far_ends = FarEnds(geometry)
        self.window = Window(self.far_ends.columns, settings.window)
        self._tracks = LinkFilter(self.far_ends, channel)
        self._acquisition = Acquisition(self.far_ends, channel, self.window, self._tracks)
        self._reader = TrackReader(
            self.far_ends, channel, self.window, self._tracks, self._acquisition
        )
        self.watch = AnchorWatch(self.far_ends, channel, self._tracks)
        self._calibrated_at = -np.inf
        self._revisions = 0

    def step(self, readings: Readings, target_count: int, time: float) -> Estimates:
        for table in self._tables():
            table.grow_to(target_count)
        self._drop_silent_tracks(time)
        has_neighbours = self.window.live(time)[:, self.far_ends.anchor_count :].any()
        self.far_ends.forget_neighbours()

        to_anchors = readings[readings.anchor != NOBODY]
        rows = as_rows(to_anchors, to_anchors.anchor)
        self._hear(rows, time)
        if len(to_anchors) < len(readings) or has_neighbours:
            self.far_ends.place_neighbours(time, *self._reader.as_neighbours(time))
            self._hear(self._neighbour_rows(readings.both_ways(), time), time)
        if len(readings):
            self._calibrate(time)
            heard = self.window.live(time, windows=2.0)[:, : self.far_ends.anchor_count]
            self.watch.update(rows, heard & self._acquisition.confirmed[:, None])
        return self._reader.estimates(time)

    def keep(self, kept: Bools) -> None:
        for table in self._tables():
            table.keep(kept)

    def take_over(self, old: 'Tracker', columns: Ints) -> None:
        """Continue the tracks of `old`, whose columns are now `columns`; NOBODY for those gone."""
        self.window.take_over(old.window, columns)
        for table in self._tables():
            table.grow_to(len(old.window))
        self.far_ends.lent = old.far_ends.lent
        before, now = old.far_ends.geometry, self.far_ends.geometry
        if before.dimensions == now.dimensions:
            self._tracks.take_over(old._tracks, columns, before.centre - now.centre)
            self._acquisition.confirmed = old._acquisition.confirmed

    def _tables(self) -> tuple[PerTarget, ...]:
        tracks = self._tracks
        return self.window, self.far_ends.lent, tracks.motion, tracks.links, self._acquisition

    def _drop_silent_tracks(self, time: float) -> None:
        longest = np.maximum(_LONGEST_COAST_S, _LONGEST_COAST_WINDOWS * self.window.length)
        if (silent := time - self._tracks.motion.time > longest).any():
            self._acquisition.drop(silent)

    def _hear(self, rows: Rows, time: float) -> None:
        is_recent = self.window.add(rows, time)
        if len(rows):
            self._tracks.take(rows[~np.isnan(self._tracks.motion.time[rows['target']])])
            self._acquisition.attend(np.unique(rows['target'][is_recent]), time)

    def _neighbour_rows(self, readings: Readings, time: float) -> Rows:
        """Give a column to each reading from a neighbour that can be leaned on."""
        readings = readings[readings.neighbour != NOBODY]
        readings = readings[self.far_ends.trusted[readings.neighbour]]
        first = self.far_ends.anchor_count
        in_use = self.window.live(time)[:, first:]
        lent, is_new = self.far_ends.lent.assign(readings.target, readings.neighbour, in_use)
        self._tracks.links.clear((readings.target[is_new], first + lent[is_new]))
        self.window.heard[readings.target[is_new], first + lent[is_new]] = -np.inf
        return as_rows(readings, first + lent)[lent != NOBODY]

    def _calibrate(self, time: float) -> None:
        # The cost grows with the cube of the number of anchors, and the need falls with time.
        self._revisions += 1
        pause = min(self._revisions / 20, 2.0) * max(self.far_ends.anchor_count / 32, 1.0) ** 2
        if time - self._calibrated_at < pause:
            return
        change = self.channel.revise(min(time - self._calibrated_at, 10.0))
        # Move the tracks to where they would be, had this been known all along.
        motion = self._tracks.motion
        motion.shift(-motion.sensitivity[..., : len(change)] @ change)
        self._calibrated_at = time
