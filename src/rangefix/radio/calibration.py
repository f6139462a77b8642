"""The RSSI model for radios that have not been calibrated."""

from rangefix.model import RssiModel
from rangefix.radio.path_loss import TwoRay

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
