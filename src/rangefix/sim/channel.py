"""What the anchors read, given the true distances and how badly each link is obstructed."""

import numpy as np

from rangefix.arrays import Floats
from rangefix.model import CC2538_DEFAULTS, CC2538_TRANSMIT_DBM
from rangefix.path_loss import CHANNEL_26_WAVELENGTH_M, LogDistance, free_space_loss_db
from rangefix.sim.settings import SceneSettings

LOG_DISTANCE = LogDistance(power_at_1m_dbm=-37.0, exponent=3.0)

_WORST_DETOUR = 0.2  # of the scene's size
_OBSTRUCTION_DB = (12.0, 24.0)
_SHADOW_LENGTH_M = 10.0


class RangeChannel:
    """Ranges with noise, a common scale and a bias for each anchor. Obstruction lengthens them."""

    def __init__(self, settings: SceneSettings, rng: np.random.Generator):
        self._settings = settings
        self._rng = rng
        self.anchor_bias_m = rng.normal(0, settings.anchor_bias, settings.anchor_count)

    def read(self, distances: Floats, severity: Floats) -> Floats:
        """Return (n, m) ranges to the anchors."""
        detours = severity * _WORST_DETOUR * self._settings.size_m
        detours = detours * self._rng.uniform(0.95, 1.05, distances.shape)
        ranges = self.read_clear(distances + detours, self._rng) + self.anchor_bias_m
        return np.maximum(ranges, 0.0)

    def read_clear(self, distances: Floats, rng: np.random.Generator) -> Floats:
        """Return ranges with the scale and the noise alone."""
        noise = rng.normal(0, self._settings.noise, distances.shape)
        return np.maximum(self._settings.scale * distances + noise, 0.0)


class RssiChannel:
    """A CC2538's RSSI in whole dB. Obstruction weakens it, and weak packets are lost."""

    def __init__(self, settings: SceneSettings, rng: np.random.Generator):
        self._settings = settings
        self._rng = rng
        self.anchor_offset_db = rng.normal(0, settings.radio_offset, settings.anchor_count)
        self.target_offset_db = rng.normal(0, settings.radio_offset, settings.target_count)
        self._shadow = rng.standard_normal((settings.target_count, settings.anchor_count))

    def move(self, steps_m: Floats) -> None:
        """Let the shadowing change with how far each target has moved (Gudmundson's model)."""
        kept = np.exp(-steps_m / _SHADOW_LENGTH_M)[:, None]
        fresh = self._rng.standard_normal(self._shadow.shape)
        self._shadow = kept * self._shadow + np.sqrt(1 - kept**2) * fresh

    def read(self, distances: Floats, severity: Floats) -> Floats:
        """Return (n, m) RSSI in dBm, NaN where the packet was too weak."""
        settings = self._settings
        rssi = (
            self._path(distances)
            + self.anchor_offset_db
            + self.target_offset_db[:, None]
            + settings.shadowing * self._shadow
            + self._rng.normal(0, settings.fading, distances.shape)
            - np.where(severity > 0, np.interp(severity, (0.25, 1.0), _OBSTRUCTION_DB), 0.0)
        ).round()
        return np.where(rssi >= CC2538_DEFAULTS.sensitivity_dbm, rssi, np.nan)

    def _path(self, distances: Floats) -> Floats:
        settings = self._settings
        if settings.path_loss == 'log-distance':
            return LOG_DISTANCE.rssi_dbm(distances)
        gain_db = two_ray_gain_db(distances, settings.antenna_height, settings.wave_height)
        return CC2538_TRANSMIT_DBM - free_space_loss_db(distances) + gain_db


def two_ray_gain_db(distances_m: Floats, antenna_height_m: float, wave_height_m: float) -> Floats:
    """What the reflected ray adds to free space, with the nulls that `TwoRay` averages out.

    Waves scatter the reflection, by Ament's roughness factor, and so fill the nulls.
    """
    wavenumber = 2 * np.pi / CHANNEL_26_WAVELENGTH_M
    reflected_m = np.hypot(distances_m, 2 * antenna_height_m)
    roughness = wavenumber * (wave_height_m / 4) * (2 * antenna_height_m / reflected_m)
    strength = np.exp(-2 * roughness**2) * distances_m / reflected_m
    field = 1 - strength * np.exp(1j * wavenumber * (reflected_m - distances_m))
    return 20 * np.log10(np.abs(field))
