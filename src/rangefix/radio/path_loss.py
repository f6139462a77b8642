"""Received power against distance."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from rangefix.arrays import Floats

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
