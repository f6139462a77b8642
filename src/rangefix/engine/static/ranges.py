"""What the averaged ranges of a whole log mean: their scale, offset, biases and noise."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rangefix.arrays import Floats
from rangefix.engine.judge.units import unit_hint
from rangefix.engine.learn.snapshot import (
    FEWEST_TO_CALIBRATE,
    learn_range_sensor,
    least_noise,
    spread_sample,
)
from rangefix.engine.learn.snapshot_fit import Learned, calibrate
from rangefix.engine.model.calibration import FIRST_BIAS, Calibration
from rangefix.engine.model.geometry import Geometry
from rangefix.engine.model.mixture import Mixture
from rangefix.engine.model.sensor import RangeSensor
from rangefix.engine.solve.snapshot.links import Links
from rangefix.engine.solve.snapshot.solve import solve
from rangefix.engine.static.averages import LinkAverages
from rangefix.engine.static.channel import StaticChannel, find_faults
from rangefix.model import RangeModel
from rangefix.settings import Settings

_ROUNDS = 3
_SPARE_LINKS_SAMPLED = 5000
_MEDIAN_VARIANCE = np.pi / 2
"""Of the median of Gaussian readings, over that of their mean."""
_MULTIPATH = Mixture(outlier_share=0.3)
"""Once the scatter has averaged out, much of what is left is detours."""


class RangeLesson:
    """Learns from a log's ranges what its geometry can show, on top of the model given."""

    def __init__(
        self,
        geometry: Geometry,
        averages: LinkAverages,
        given: RangeModel | None,
        anchor_ids: Sequence[str],
        settings: Settings,
    ):
        self._geometry, self._averages, self._settings = geometry, averages, settings
        self._given, self._anchor_ids = given, anchor_ids
        self._first = first = given or RangeModel(noise_m=0.0)
        self._first_biases = np.array([first.anchor_bias_m.get(a, 0.0) for a in anchor_ids])
        # From here on, ranges are corrected by the given model, and only the rest is learned.
        self._ranges = (
            self._less(averages.value, self._first_biases) - first.offset_m
        ) / first.scale
        left = np.minimum(_MEDIAN_VARIANCE / averages.count, 1.0)
        self._own = np.fmax(left * averages.scatter**2, averages.stated_sigma**2) / first.scale**2
        self._base = float(np.quantile(self._own, 0.25))
        self._sensor = RangeSensor(noise_m=1.0)
        self._biases: Floats = np.zeros(len(anchor_ids))
        self._doubt = Calibration.nominal(len(anchor_ids)).covariance

    def channel(self) -> StaticChannel:
        geometry, table = self._geometry, self._averages.table(self._ranges)
        if hint := unit_hint(geometry, table):
            return replace(self._present(), obstacle=hint)
        spare = np.isfinite(table).sum(axis=1) - geometry.dimensions
        is_ample = np.maximum(spare, 0).sum() >= FEWEST_TO_CALIBRATE
        self._sensor = self._first_sensor(table, is_ample)
        if not is_ample or self._settings.method != 'robust':
            # What is not learned stays in doubt. Here the noise stands for the anchors' biases too.
            sigmas = self._averages.table(self._present().sigmas)
            if learned := self._calibrated(geometry, table, sigmas, np.zeros(0), None):
                errors, covariance, _ = learned.calibration
                errors = errors - [self._sensor.scale - 1, self._sensor.offset_m]
                self._doubt[:FIRST_BIAS, :FIRST_BIAS] = covariance + np.outer(errors, errors)
            return self._present()

        self._sensor = replace(self._sensor, mixture=_MULTIPATH)
        sample = spread_sample(spare, _SPARE_LINKS_SAMPLED)
        geometry, sigmas = (
            geometry.take(sample),
            self._averages.table(self._present().sigmas)[sample],
        )
        faults = find_faults(geometry, table[sample], self._sensor, sigmas)
        table[:, [fault.anchor for fault in faults]] = np.nan
        least = None if self._settings.noise else max(least_noise(geometry.size), self._base**0.5)
        for _ in range(_ROUNDS):
            sigmas = self._averages.table(self._present().sigmas)[sample]
            if learned := self._calibrated(geometry, table[sample], sigmas, self._biases, least):
                self._sensor, (errors, self._doubt, _) = learned.sensor, learned.calibration
                self._biases = errors[FIRST_BIAS:]
        return self._present().discounting(self._averages, faults)

    def model(self) -> RangeModel:
        """Return the given model with what was learned. Its noise is that of a single reading."""
        first, sensor = self._first, self._sensor
        biases = self._first_biases + first.scale * self._biases
        scatter = float(np.median(self._averages.scatter))
        return RangeModel(
            scale=first.scale * sensor.scale,
            offset_m=first.offset_m + first.scale * sensor.offset_m,
            anchor_bias_m={
                **first.anchor_bias_m,
                **dict(zip(self._anchor_ids, biases.tolist(), strict=True)),
            },
            noise_m=self._settings.noise or float(np.hypot(first.scale * sensor.noise_m, scatter)),
            noise_per_m=first.scale * sensor.noise_per_m,
        )

    def _first_sensor(self, table: Floats, is_ample: bool) -> RangeSensor:
        first, settings = self._first, self._settings
        if not is_ample and settings.noise is None:
            if self._given:
                return RangeSensor(noise_m=first.noise_m, noise_per_m=first.noise_per_m)
            if not np.isnan(self._averages.stated_sigma).any():
                return RangeSensor(noise_m=self._base**0.5)
        common = settings.learn and settings.method == 'robust'
        sensor = learn_range_sensor(self._geometry, table, noise=settings.noise, common=common)
        return (
            sensor
            if settings.noise
            else replace(sensor, noise_m=max(sensor.noise_m, self._base**0.5))
        )

    def _calibrated(
        self, geometry: Geometry, table: Floats, sigmas: Floats, biases: Floats, least: float | None
    ) -> Learned | None:
        solutions = solve(geometry, table - self._biases, self._sensor, sigmas)
        if not len(rows := np.flatnonzero(solutions.fixed)):
            return None
        links = Links.of(geometry.take(rows), table[rows], self._sensor, sigmas[rows])
        positions, learn = solutions.positions[rows], self._settings.learn
        return calibrate(links, positions, biases, least_noise=least, learn=learn, tolerance=1e-3)

    def _present(self) -> StaticChannel:
        """The sensor's noise is that of the steadier links. A shaky one has its excess on top."""
        sensor, values = self._sensor, self._less(self._ranges, self._biases)
        usual = sensor.sigma(sensor.distance(values)) ** 2
        excess = self._own - self._base
        sigmas = np.where(excess > 0.25 * usual, np.sqrt(usual + np.abs(excess)), np.nan)
        lasting = 1 - np.median(self._own / (usual + np.maximum(excess, 0.0)))
        is_repeated = np.median(self._averages.count) > 1
        values = np.maximum(values, min(sensor.offset_m, 0.0))
        return StaticChannel(
            sensor, values, sigmas, max(float(lasting), 0.0) * is_repeated, self._doubt
        )

    def _less(self, values: Floats, anchor_biases: Floats) -> Floats:
        ends = np.minimum(self._averages.end, len(anchor_biases))
        return values - np.append(anchor_biases, 0.0)[ends]
