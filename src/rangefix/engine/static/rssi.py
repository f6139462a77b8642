"""What the averaged RSSI of a whole log means: its shadowing, and a common offset."""

from dataclasses import replace

import numpy as np

from rangefix.arrays import Ints
from rangefix.engine.learn.snapshot import spread_sample
from rangefix.engine.model.calibration import OFFSET, Calibration
from rangefix.engine.model.geometry import Geometry
from rangefix.engine.model.sensor import RssiSensor
from rangefix.engine.solve.snapshot.links import Links
from rangefix.engine.solve.snapshot.solve import solve
from rangefix.engine.solve.snapshot.uncertainty import Fit
from rangefix.engine.static.averages import LinkAverages
from rangefix.engine.static.channel import StaticChannel, find_faults
from rangefix.model import RssiModel
from rangefix.settings import Settings

_MOST_ROUNDS = 8
_SPARE_LINKS_SAMPLED = 300
_MODEL_WEIGHT = 20.0
"""How many links the model's shadowing counts for."""
_OFFSET_DB = 4.0
"""How far radios that were never calibrated may be off."""
_LEAST_DB = 0.3


class RssiLesson:
    """Adjusts an RSSI model to a log. Only one that is not `calibrated` has its offset learned."""

    def __init__(
        self,
        geometry: Geometry,
        averages: LinkAverages,
        given: RssiModel,
        anchor_ids: list[str],
        calibrated: bool,
    ):
        self._geometry, self._averages, self._anchor_ids = geometry, averages, anchor_ids
        self._given, self._calibrated = given, calibrated
        offsets = [given.anchor_offset_db.get(anchor, 0.0) for anchor in anchor_ids]
        # Fading is lopsided, and the path loss curve describes the mean.
        self._values = averages.mean - np.append(offsets, 0.0).take(averages.end, mode='clip')
        self._shadowing_db, self._offset_db = given.shadowing_db, 0.0
        self._doubt = Calibration.nominal(len(anchor_ids)).covariance
        self._doubt[OFFSET, OFFSET] = _OFFSET_DB**2 * (not calibrated)

    def channel(self, settings: Settings) -> StaticChannel:
        if settings.method != 'robust':
            return self._present()
        spare = (
            np.isfinite(self._averages.table(self._values)).sum(axis=1) - self._geometry.dimensions
        )
        sample = spread_sample(spare, _SPARE_LINKS_SAMPLED)
        for _ in range(_MOST_ROUNDS if settings.learn and len(sample) else 0):
            if self._improve(sample) < 0.02:
                break
        channel = self._present()
        values, sigmas = (
            self._averages.table(channel.values)[sample],
            self._averages.table(channel.sigmas)[sample],
        )
        faults = find_faults(self._geometry.take(sample), values, channel.sensor, sigmas)
        return channel.discounting(self._averages, faults)

    def model(self) -> RssiModel:
        offsets = self._given.anchor_offset_db
        if self._offset_db:
            offsets = {a: offsets.get(a, 0.0) + self._offset_db for a in self._anchor_ids}
        return replace(self._given, shadowing_db=self._shadowing_db, anchor_offset_db=offsets)

    def _improve(self, sample: Ints) -> float:
        """Take a step of expectation-maximisation over the positions, and return its size in dB."""
        channel, geometry = self._present(), self._geometry.take(sample)
        values, sigmas = (
            self._averages.table(channel.values)[sample],
            self._averages.table(channel.sigmas)[sample],
        )
        solutions = solve(geometry, values, channel.sensor, sigmas)
        rows = solutions.fixed
        links = Links.of(
            geometry.take(np.flatnonzero(rows)), values[rows], channel.sensor, sigmas[rows]
        )
        fit = Fit.at(links, solutions.positions[rows], robust=True)
        hidden = np.einsum(
            'nki,nij,nkj->n', fit.jacobians, solutions.covariances[rows], fit.jacobians
        )
        squares = (fit.weights * fit.misfit.residuals**2).sum()
        squares += np.minimum(hidden, geometry.dimensions).sum()

        before = self._shadowing_db, self._offset_db
        variance = squares * self._shadowing_db**2 + _MODEL_WEIGHT * self._given.shadowing_db**2
        self._shadowing_db = float(np.sqrt(variance / (fit.weights.sum() + _MODEL_WEIGHT)))
        if not self._calibrated:
            precisions = np.sqrt(fit.weights) / fit.misfit.sigmas
            pull = -(np.sqrt(fit.weights) * precisions * fit.misfit.residuals).sum()
            shifts = np.einsum('nki,nk->ni', fit.jacobians, precisions)
            absorbed = np.einsum('ni,nij,nj->', shifts, solutions.covariances[rows], shifts)
            total = (precisions**2).sum()
            information = max(total - absorbed, 0.3 * total)
            pull += information * self._offset_db
            self._doubt[OFFSET, OFFSET] = 1 / (information + _OFFSET_DB**-2)
            self._offset_db = float(pull * self._doubt[OFFSET, OFFSET])
        return abs(self._shadowing_db - before[0]) + abs(self._offset_db - before[1])

    def _present(self) -> StaticChannel:
        model = self.model()
        sigmas = np.sqrt(model.shadowing_db**2 + model.fading_db**2 / self._averages.count)
        values = self._values - self._offset_db
        sensor = RssiSensor(replace(model, sensitivity_dbm=model.sensitivity_dbm - self._offset_db))
        return StaticChannel(sensor, values, np.maximum(sigmas, _LEAST_DB), 1.0, self._doubt)
