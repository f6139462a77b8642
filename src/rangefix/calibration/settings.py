"""The settings of a calibration."""

from dataclasses import dataclass

from rangefix.limits import MAX_METRES
from rangefix.settings import check_settings, setting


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
