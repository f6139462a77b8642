"""The settings of a calibration, and the RSSI model for radios that have had none."""

from dataclasses import dataclass

from rangefix.limits import MAX_METRES
from rangefix.model import RssiModel
from rangefix.radio.path_loss import TwoRay
from rangefix.settings import check_settings, setting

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


@dataclass(frozen=True, kw_only=True)
class CalibrationSettings:
    """What is None is taken from the survey."""

    height: float | None = setting(
        None,
        float,
        "The targets' known z, as for locate. By default it comes from the truth.",
        unit='m',
        low=-MAX_METRES,
        high=MAX_METRES,
    )
    path_loss: str = setting(
        'auto',
        str,
        'The curve to fit to RSSI; auto takes the one that fits better.',
        choices=('auto', 'log-distance', 'two-ray'),
    )
    sensitivity: float | None = setting(
        None,
        float,
        'The weakest RSSI that the radios receive. By default it is read off the survey.',
        unit='dBm',
        low=-200.0,
        high=0.0,
    )

    def __post_init__(self) -> None:
        check_settings(self)
