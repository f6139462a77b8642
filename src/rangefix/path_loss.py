"""Received power against distance."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from rangefix.arrays import Floats

CHANNEL_26_WAVELENGTH_M = 299_792_458 / 2480e6

_NEAREST_M = 0.1


class PathLoss(Protocol):
    """A curve that falls steadily with distance."""

    def rssi_dbm(self, distances_m: Floats) -> Floats: ...

    def slope_db_per_m(self, distances_m: Floats) -> Floats: ...

    def distance_m(self, rssi_dbm: Floats) -> Floats: ...


@dataclass(frozen=True)
class LogDistance:
    """RSSI = P₀ − 10 n log₁₀(d / 1 m)."""

    power_at_1m_dbm: float
    exponent: float

    def rssi_dbm(self, distances_m: Floats) -> Floats:
        decades = np.log10(np.maximum(distances_m, _NEAREST_M))
        return self.power_at_1m_dbm - 10 * self.exponent * decades

    def slope_db_per_m(self, distances_m: Floats) -> Floats:
        return -10 * self.exponent / np.log(10) / np.maximum(distances_m, _NEAREST_M)

    def distance_m(self, rssi_dbm: Floats) -> Floats:
        return 10 ** ((self.power_at_1m_dbm - rssi_dbm) / (10 * self.exponent))


@dataclass(frozen=True)
class TwoRay:
    """RSSI = P₀ − 20 log₁₀(d / 1 m) − 10 log₁₀(1 + (d / crossover)²).

    A direct ray and one reflected by the water, with their interference averaged out so that each
    RSSI has one distance. The exponent is 2 well inside the crossover and 4 well beyond it.
    """

    power_at_1m_dbm: float
    crossover_m: float

    @classmethod
    def over_water(cls, transmit_dbm: float, antenna_height_m: float) -> 'TwoRay':
        """The curve for isotropic antennas at one height, on IEEE 802.15.4 channel 26."""
        # Close in, the two rays add their powers. Far out, the loss is d⁴ / h⁴ at any wavelength.
        power_dbm = transmit_dbm - free_space_loss_db(np.float64(1.0)) + 10 * math.log10(2)
        crossover_m = 2 * math.sqrt(2) * math.pi * antenna_height_m**2 / CHANNEL_26_WAVELENGTH_M
        return cls(float(power_dbm), crossover_m)

    def rssi_dbm(self, distances_m: Floats) -> Floats:
        squared = np.maximum(distances_m, _NEAREST_M) ** 2
        return self.power_at_1m_dbm - 10 * np.log10(squared * (1 + squared / self.crossover_m**2))

    def slope_db_per_m(self, distances_m: Floats) -> Floats:
        distances_m = np.maximum(distances_m, _NEAREST_M)
        exponent = 4 - 2 / (1 + (distances_m / self.crossover_m) ** 2)
        return -10 * exponent / np.log(10) / distances_m

    def distance_m(self, rssi_dbm: Floats) -> Floats:
        loss = 10 ** ((self.power_at_1m_dbm - rssi_dbm) / 10)
        return np.sqrt(2 * loss / (1 + np.sqrt(1 + 4 * loss / self.crossover_m**2)))


def free_space_loss_db(distances_m: Floats | np.float64) -> Floats:
    """Friis loss between isotropic antennas on channel 26."""
    return 20 * np.log10(4 * np.pi * np.maximum(distances_m, _NEAREST_M) / CHANNEL_26_WAVELENGTH_M)
