"""What readings mean: the model that was given, and what has been learned on top of it.

A good reading is the sensor's function of the distance, plus the calibration's errors, plus an
error that lasts on its link, plus white noise.
"""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from rangefix.arrays import Floats, Ints
from rangefix.engine.model.calibration import FIRST_BIAS, OFFSET, SCALE, Calibration, Choices
from rangefix.engine.model.faults import USUAL_SHARES
from rangefix.engine.model.sensor import RangeSensor, RssiSensor, Sensor
from rangefix.model import CC2538_DEFAULTS, Model, RangeModel, RssiModel

_log = logging.getLogger(__name__)

USUAL_LASTING_SHARE = 0.25
_OWN_OFFSET_DB = 2.0  # how far radios of one make differ, by their data sheets


@dataclass(frozen=True, kw_only=True)
class Noise:
    """The error of a good reading, in its own unit."""

    variance: float
    """At no distance."""
    growth: float = 0.0
    """What each m² of squared distance adds to the variance."""
    lasting_share: float = USUAL_LASTING_SHARE
    """The part of the variance that a link carries from one reading to the next."""
    lifetime: float = 20.0
    """After how many of the target's rounds that part is forgotten."""
    shares: Floats = field(default_factory=lambda: USUAL_SHARES)
    """How common each kind of fault is on a sound link."""


@dataclass(frozen=True)
class Radio:
    """One kind of reading, range or RSSI, in one deployment."""

    given: RangeModel | RssiModel
    anchor_ids: Sequence[str]
    calibration: Calibration
    noise: Noise

    @classmethod
    def of(cls, given: RangeModel | RssiModel, anchor_ids: Sequence[str]) -> 'Radio':
        if isinstance(given, RangeModel):
            noise = Noise(variance=given.noise_m**2 + 1e-12, growth=given.noise_per_m**2)
        else:
            variance = given.shadowing_db**2 + given.fading_db**2 + 0.01
            share = min(max(given.shadowing_db**2 / variance, 0.02), 0.98)
            noise = Noise(variance=variance, lasting_share=share)
        return cls(given, anchor_ids, Calibration.nominal(len(anchor_ids)), noise)

    @cached_property
    def is_rssi(self) -> bool:
        return isinstance(self.given, RssiModel)

    @cached_property
    def sign(self) -> float:
        """Whether an obstruction raises (1) or lowers (-1) a reading."""
        return -1.0 if self.is_rssi else 1.0

    @property
    def own_offset(self) -> float:
        """How far any target's own radio is expected to be off."""
        return _OWN_OFFSET_DB * self.is_rssi

    @cached_property
    def sensor(self) -> Sensor:
        given, noise = self.given, self.noise
        if isinstance(given, RssiModel):
            shadowing, fading = np.sqrt(
                noise.variance * np.array([noise.lasting_share, 1 - noise.lasting_share])
            ).tolist()
            return RssiSensor(replace(given, shadowing_db=shadowing, fading_db=fading))
        return RangeSensor(
            scale=max(given.scale + float(self.calibration.errors[SCALE]), 1e-3),
            offset_m=given.offset_m + float(self.calibration.errors[OFFSET]),
            noise_m=noise.variance**0.5,
            noise_per_m=noise.growth**0.5,
        )

    @cached_property
    def calibration_root(self) -> Floats:
        """A root of the calibration's covariance, with a last row of zeros for neighbours."""
        variances, axes = np.linalg.eigh(self.calibration.covariance)
        return np.pad(axes * np.sqrt(np.maximum(variances, 0.0)), ((0, 1), (0, 0)))

    def biases(self, ends: Ints) -> Floats:
        """Return what to take off the readings of these far ends before the sensor sees them."""
        return self._biases.take(ends, mode='clip')

    def sigmas_from(self, other: 'Radio', distance: float) -> float:
        """Return by how many σ the two calibrations differ on a reading of this `distance`."""
        change = self.calibration.errors - other.calibration.errors
        moves = change[FIRST_BIAS:] + change[SCALE] * distance + change[OFFSET]
        return float(np.abs(moves).mean() / self.sensor.sigma(np.array(distance)))

    def priors(self, distance: float) -> tuple[Choices, Choices, Choices]:
        """Return how large the scale error, the offset and the biases may be, at this `distance`.

        Most radios are about right, and some are far off.
        """
        if self.is_rssi:
            return {0.0: 1.0}, {0.5: 0.5, 3.0: 0.5}, {0.5: 0.5, 2.0: 0.5}
        sigma = float(self.sensor.sigma(np.array(distance)))
        # Biases that are large beside the ranges are obstructions or misplaced anchors instead.
        bias = min(sigma, 0.02 * distance)
        offsets = {0.1 * sigma: 0.5, 2 * bias: 0.35, 8 * bias: 0.15}
        if (offset := abs(float(self.calibration.errors[OFFSET]))) > 3 * max(offsets):
            offsets[offset] = 1e-5  # a vast one has been found by other means
        return (
            {0.1 * min(sigma / distance, 0.01): 0.7, 0.04: 0.3},
            offsets,
            {0.05 * bias: 0.35, 0.5 * bias: 0.4, 2 * bias: 0.25},
        )

    def model_with(self, others: Model) -> Model:
        """Return `others`, with this kind of reading as it has been learned."""
        sensor, biases = (
            self.sensor,
            dict(zip(self.anchor_ids, self._biases.tolist(), strict=False)),
        )
        if isinstance(sensor, RssiSensor):
            offsets = {**self._given_biases, **biases}
            return replace(others, rssi=replace(sensor.model, anchor_offset_db=offsets))
        assert isinstance(sensor, RangeSensor)
        return replace(others, ranges=sensor.model({**self._given_biases, **biases}))

    @property
    def _given_biases(self) -> dict[str, float]:
        given = self.given
        return dict(given.anchor_offset_db if isinstance(given, RssiModel) else given.anchor_bias_m)

    @cached_property
    def _biases(self) -> Floats:
        """One for each anchor, and a last one for any neighbour."""
        given, errors = self._given_biases, self.calibration.errors
        biases = errors[FIRST_BIAS:] + [given.get(anchor, 0.0) for anchor in self.anchor_ids]
        return np.append(biases, 0.0) + errors[OFFSET] * self.is_rssi


def rssi_model_or_default(model: Model) -> RssiModel:
    if model.rssi is None:
        _log.warning(
            'no RSSI model: assuming CC2538 radios 0.5 m over water, which may be far off. '
            'Fit one with "rangefix calibrate"'
        )
    return model.rssi or CC2538_DEFAULTS
