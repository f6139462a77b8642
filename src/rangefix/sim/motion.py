"""Where the targets are: moored buoys, drifting buoys and vessels, all moved by waves."""

import numpy as np

from rangefix.arrays import Floats

_WAVE_PERIOD_S = 6.0
_DIVE_PERIOD_S = 120.0
_WAVE_LENGTH_M = 56.0  # of a deep-water wave with that period


class Fleet:
    """Every path is a sum of sinusoids, so it is smooth and stays near the anchors for ever."""

    def __init__(
        self,
        count: int,
        size_m: float,
        wave_height_m: float,
        rng: np.random.Generator,
        dive_m: float = 0.0,
    ):
        kinds = np.array([_kind(index) for index in range(count)])
        numbers = {kind: iter(range(1, count + 1)) for kind in set(kinds)}
        self.ids = np.array([f'{kind}{next(numbers[kind])}' for kind in kinds], dtype=object)
        self.is_vessel, self._dive_m = kinds == 'vessel', dive_m

        def by_kind(buoy: float, drifter: float, vessel: float) -> Floats:
            chosen = np.select([kinds == 'buoy', kinds == 'drifter'], [buoy, drifter], vessel)
            return chosen[:, None]

        self._homes = _in_unit_disc(count, rng) * size_m * by_kind(0.42, 0.28, 0.05)
        self._reach_m = by_kind(min(2.0, size_m / 100), 0.12 * size_m, 0.33 * size_m)
        speeds = by_kind(0.05, 0.3, 1.5) * min(1.0, size_m / 200)
        # Unequal rates east and north, so that a path wanders instead of closing on itself.
        self._rates = speeds / self._reach_m * rng.uniform(0.6, 1.3, (count, 2))
        self._phases = rng.uniform(0, 2 * np.pi, (count, 1)) + np.array([0, np.pi / 2])

        heading = rng.uniform(0, 2 * np.pi)
        self._wave_direction = np.array([np.cos(heading), np.sin(heading)])
        self._wave_amplitude_m = wave_height_m / 2

    def positions(self, time: float) -> Floats:
        """Return the (n, 2) positions at this time, or (n, 3) if the vessels dive."""
        calm = self._homes + self._reach_m * np.sin(self._rates * time + self._phases)
        cycles = calm @ self._wave_direction / _WAVE_LENGTH_M - time / _WAVE_PERIOD_S
        surge = self._wave_amplitude_m * np.sin(2 * np.pi * cycles)
        level = calm + surge[:, None] * self._wave_direction
        if not self._dive_m:
            return level
        depth = self._dive_m * (0.6 - 0.4 * np.cos(2 * np.pi * time / _DIVE_PERIOD_S))
        return np.column_stack([level, np.where(self.is_vessel, -depth, 0.0)])

    def velocities(self, time: float) -> Floats:
        """Return the (n, 2) velocities at this time, but for the waves."""
        return self._reach_m * self._rates * np.cos(self._rates * time + self._phases)


def _kind(index: int) -> str:
    if index % 20 == 0:
        return 'vessel'
    return 'buoy' if index % 2 else 'drifter'


def _in_unit_disc(count: int, rng: np.random.Generator) -> Floats:
    angles = rng.uniform(0, 2 * np.pi, count)
    return np.sqrt(rng.random((count, 1))) * np.column_stack([np.cos(angles), np.sin(angles)])
