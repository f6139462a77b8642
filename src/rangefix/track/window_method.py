"""The methods that have no memory: each fix comes from the window's medians alone."""

import numpy as np

from rangefix.arrays import Bools
from rangefix.engine.model.geometry import Geometry
from rangefix.engine.stream.readings import NOBODY, Readings
from rangefix.engine.stream.window import Window, as_rows
from rangefix.estimate.methods import estimate
from rangefix.settings import Settings
from rangefix.track.channel import Channel
from rangefix.track.estimates import Estimates
from rangefix.track.links import NEIGHBOUR_COLUMNS


class WindowMethod:
    """Runs l1, sr-hybrid or least-squares. They have no use for ranges between nodes."""

    def __init__(self, geometry: Geometry, channel: Channel, settings: Settings):
        self.channel = channel
        self.window = Window(len(geometry.anchors) + NEIGHBOUR_COLUMNS, settings.window)
        self._geometry = geometry
        self._method = settings.method

    def step(self, readings: Readings, target_count: int, time: float) -> Estimates:
        geometry, window, channel = self._geometry, self.window, self.channel
        window.grow_to(target_count)
        readings = readings[readings.anchor != NOBODY]
        window.add(as_rows(readings, readings.anchor), time)

        medians, anchors = window.medians(np.arange(target_count)), slice(len(geometry.anchors))
        values, sigmas = (medians.values - channel.biases)[:, anchors], medians.sigmas[:, anchors]
        estimates = Estimates.blank(target_count, geometry.dimensions, window.length)
        estimates.links[:] = np.isfinite(values).sum(axis=1)
        if obstacle := channel.prime(geometry, values):
            estimates.reasons[:] = obstacle
            return estimates
        if len(readings):
            channel.relearn_noise(geometry, values)

        solutions = estimate(geometry, values, channel.sensor, sigmas, method=self._method)
        estimates.statuses[:], estimates.reasons[:] = solutions.statuses, solutions.reasons
        estimates.positions[:] = solutions.positions + geometry.centre
        estimates.covariances[:] = solutions.covariances
        estimates.protection_radii[:] = solutions.protection_radii
        estimates.scores[:] = solutions.scores
        estimates.accused[:] = estimates.doubted[:] = solutions.corrupted
        estimates.rejected[:] = [tuple(np.flatnonzero(row)) for row in solutions.rejected]
        return estimates

    def keep(self, kept: Bools) -> None:
        self.window.keep(kept)
