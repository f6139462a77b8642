"""A vessel's dead reckoning, which knows neither where it began nor of the current."""

import numpy as np

from rangefix.aids import Odometry
from rangefix.arrays import Floats, Texts
from rangefix.sim.settings import SceneSettings

_WANDER_RAD_PER_ROOT_S = 0.002
_SLIP_M_PER_ROOT_S = 0.01


class Odometer:
    """Each vessel's frame starts where it does, with x ahead. Points are complex: x + iy."""

    def __init__(self, ids: Texts, settings: SceneSettings, rng: np.random.Generator):
        self._ids, self._settings, self._rng = ids, settings, rng
        self._current = settings.current * np.exp(2j * np.pi * rng.random())
        self._drift = rng.choice([-1, 1], len(ids)) * np.radians(settings.odometry_drift) / 60
        self._time = 0.0
        self._true = self._reckoned = np.zeros(len(ids), dtype=complex)
        self._turn: Floats = np.zeros(len(ids))
        """From the true frame to its own."""

    def true_yaw(self, velocities: Floats) -> Floats:
        """A vessel points where it goes through the water."""
        return np.angle(velocities[:, 0] + 1j * velocities[:, 1] - self._current)

    def read(self, time: float, positions: Floats, velocities: Floats) -> Odometry:
        """Take the true state at rising times, of which the first is 0."""
        true, yaw = positions[:, 0] + 1j * positions[:, 1], self.true_yaw(velocities)
        if elapsed := time - self._time:
            wander, east, north = self._rng.normal(0, np.sqrt(elapsed), (3, len(self._ids)))
            self._turn = self._turn + self._drift * elapsed + _WANDER_RAD_PER_ROOT_S * wander
            step = true - self._true - self._current * elapsed
            step = self._settings.odometry_scale * step + _SLIP_M_PER_ROOT_S * (east + 1j * north)
            self._reckoned = self._reckoned + step * np.exp(1j * self._turn)
        else:
            self._turn = -yaw
        self._time, self._true = time, true
        reckoned = np.column_stack([self._reckoned.real, self._reckoned.imag])
        return Odometry(time, self._ids, reckoned, np.angle(np.exp(1j * (yaw + self._turn))))
