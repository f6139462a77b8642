"""What has been learned about a deployment's radios, by anchor and target id."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from rangefix.path_loss import PathLoss, TwoRay


@dataclass(frozen=True, kw_only=True)
class RangeModel:
    """A range reads scale · d + offset + the anchor's bias, with noise σ² = σ₀² + (ρ d)²."""

    scale: float = 1.0
    offset_m: float = 0.0
    anchor_bias_m: Mapping[str, float] = field(default_factory=dict)
    noise_m: float
    noise_per_m: float = 0.0


@dataclass(frozen=True, kw_only=True)
class RssiModel:
    """An RSSI reads the path loss curve plus an offset for the radio at each end."""

    path_loss: PathLoss
    anchor_offset_db: Mapping[str, float] = field(default_factory=dict)
    target_offset_db: Mapping[str, float] = field(default_factory=dict)
    shadowing_db: float
    """Spread of the error that a link keeps while its ends stay put."""
    fading_db: float
    """Spread of the error that changes from packet to packet."""
    sensitivity_dbm: float
    """Packets weaker than this are lost."""


@dataclass(frozen=True, kw_only=True)
class Model:
    """A calibration: for ranges, for RSSI, or for both."""

    ranges: RangeModel | None = None
    rssi: RssiModel | None = None


CC2538_TRANSMIT_DBM = 3.0

CC2538_DEFAULTS = RssiModel(
    path_loss=TwoRay.over_water(CC2538_TRANSMIT_DBM, antenna_height_m=0.5),
    shadowing_db=5.0,
    fading_db=3.0,
    sensitivity_dbm=-97.0,
)
"""Contiki-NG's default power and channel, the datasheet's sensitivity, antennas 0.5 m over water.

The spreads are guesses. The shadowing has to cover the datasheet's ±4 dB for an uncalibrated radio.
"""
