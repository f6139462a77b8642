"""How a reading depends on distance, so that one solver serves ranges and RSSI.

Biases of single radios are additive in either unit. Callers take them off the readings first.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from rangefix.arrays import Floats
from rangefix.engine.model.mixture import Mixture
from rangefix.model import RangeModel, RssiModel

_OBSTRUCTIONS = Mixture()
_REFLECTIONS = Mixture(outlier_share=0.2, too_long_share=0.5)
"""A detour can only lengthen a range, but reflections add to a signal as well as take from it."""
_DEEPEST_CUT = 2.0
"""Past this many spreads below the sensitivity only 2% of packets arrive. The allowance stops
growing there, so that a link which is heard at all cannot be arbitrarily long."""


class Sensor(Protocol):
    """Element-wise functions, in the reading's own unit: metres or dB."""

    @property
    def mixture(self) -> Mixture:
        """How often, and which way, readings are grossly wrong."""

    def expected(self, distances: Floats) -> Floats:
        """The mean of the good readings that arrive from these distances."""

    def slope(self, distances: Floats) -> Floats:
        """The derivative of `expected`. An obstructed link errs in this direction."""

    def sigma(self, distances: Floats) -> Floats:
        """The standard deviation of a good reading."""

    def distance(self, readings: Floats) -> Floats:
        """The inverse of `expected`."""

    def audibility(self, distances: Floats) -> Floats:
        """The share of readings that are not lost for being too weak."""


def blurs(sensor: Sensor, distances: Floats) -> Floats:
    """Return the standard deviation of a good reading, as a length."""
    return sensor.sigma(distances) / np.abs(sensor.slope(distances))


@dataclass(frozen=True, kw_only=True)
class RangeSensor:
    """Ranges with a common scale and offset, and noise σ² = σ₀² + (ρ d)²."""

    scale: float = 1.0
    offset_m: float = 0.0
    noise_m: float
    noise_per_m: float = 0.0
    mixture: Mixture = _OBSTRUCTIONS

    def expected(self, distances: Floats) -> Floats:
        return self.scale * distances + self.offset_m

    def slope(self, distances: Floats) -> Floats:
        return np.full_like(distances, self.scale, dtype=float)

    def sigma(self, distances: Floats) -> Floats:
        return np.sqrt(self.noise_m**2 + (self.noise_per_m * distances) ** 2)

    def distance(self, readings: Floats) -> Floats:
        return np.maximum(readings - self.offset_m, 0.0) / self.scale

    def audibility(self, distances: Floats) -> Floats:
        return np.ones_like(distances)

    def model(self, anchor_bias_m: dict[str, float]) -> RangeModel:
        return RangeModel(
            scale=self.scale,
            offset_m=self.offset_m,
            anchor_bias_m=anchor_bias_m,
            noise_m=self.noise_m,
            noise_per_m=self.noise_per_m,
        )


@dataclass(frozen=True)
class RssiSensor:
    """RSSI in dBm. Weak packets are lost, so those that arrive from afar read too strong.

    The readings follow a normal distribution about the path loss curve, cut off below the
    sensitivity.
    """

    model: RssiModel
    mixture: Mixture = _REFLECTIONS

    def expected(self, distances: Floats) -> Floats:
        curve, lift, _ = self._survivors(distances)
        return curve + self._spread_db * lift

    def slope(self, distances: Floats) -> Floats:
        curve, _, variance = self._survivors(distances)
        is_deep = curve < self.model.sensitivity_dbm - _DEEPEST_CUT * self._spread_db
        return self.model.path_loss.slope_db_per_m(distances) * np.where(is_deep, 1.0, variance)

    def sigma(self, distances: Floats) -> Floats:
        # What is left of a deep cut has a long upper tail, which too small a sigma would reject.
        return self._spread_db * np.sqrt(np.maximum(self._survivors(distances)[2], 0.5))

    def distance(self, readings: Floats) -> Floats:
        return np.exp(np.interp(readings, *self._inverse))

    def audibility(self, distances: Floats) -> Floats:
        from scipy.special import ndtr

        return ndtr(-self._cut(self.model.path_loss.rssi_dbm(distances)))

    @property
    def _spread_db(self) -> float:
        return max(float(np.hypot(self.model.shadowing_db, self.model.fading_db)), 0.01)

    def _cut(self, curve: Floats) -> Floats:
        """Return how many spreads the sensitivity lies above the curve."""
        return np.clip((self.model.sensitivity_dbm - curve) / self._spread_db, -20.0, _DEEPEST_CUT)

    def _survivors(self, distances: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the curve, and the mean and variance of what arrives in units of the spread."""
        from scipy.special import erfcx  # slow to import, and ranges do not need it

        curve = self.model.path_loss.rssi_dbm(distances)
        cut = self._cut(curve)
        lift = np.sqrt(2 / np.pi) / erfcx(cut / np.sqrt(2))
        return curve, lift, 1 - lift * (lift - cut)

    @cached_property
    def _inverse(self) -> tuple[Floats, Floats]:
        log_distances = np.linspace(np.log(1e6), np.log(0.1), 2000)
        return self.expected(np.exp(log_distances)), log_distances
