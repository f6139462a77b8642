"""How a reading depends on distance, so that one solver serves ranges and RSSI.

Biases of single radios are additive in either unit. Callers take them off the readings first.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from rangefix.arrays import Floats


class Sensor(Protocol):
    """Element-wise functions, in the reading's own unit: metres or dB."""

    def expected(self, distances: Floats) -> Floats:
        """The mean of the good readings that arrive from these distances."""

    def slope(self, distances: Floats) -> Floats:
        """The derivative of `expected`. An obstructed link errs in this direction."""

    def sigma(self, distances: Floats) -> Floats:
        """The standard deviation of a good reading."""

    def distance(self, readings: Floats) -> Floats:
        """The inverse of `expected`."""


@dataclass(frozen=True, kw_only=True)
class RangeSensor:
    """Ranges with a common scale and offset, and noise σ² = σ₀² + (ρ d)²."""

    scale: float = 1.0
    offset_m: float = 0.0
    noise_m: float
    noise_per_m: float = 0.0

    def expected(self, distances: Floats) -> Floats:
        return self.scale * distances + self.offset_m

    def slope(self, distances: Floats) -> Floats:
        return np.full(np.shape(distances), self.scale)

    def sigma(self, distances: Floats) -> Floats:
        return np.sqrt(self.noise_m**2 + (self.noise_per_m * distances) ** 2)

    def distance(self, readings: Floats) -> Floats:
        return np.maximum(readings - self.offset_m, 0.0) / self.scale
