"""Anchors that swing on their moorings, and what their GNSS receivers say."""

from collections.abc import Callable

import numpy as np

from rangefix.aids import AnchorPositions
from rangefix.anchors import Anchors
from rangefix.arrays import Floats
from rangefix.sim.settings import SceneSettings

_SWING_PERIOD_S = (70.0, 150.0)
_DROPOUT_START_S = 40.0
_JUMP_S = (90.0, 100.0)


class Moorings:
    """Each buoy sweeps to and fro around its sinker, while its line slackens and tightens."""

    def __init__(self, count: int, swing_m: float, rng: np.random.Generator):
        self._swing_m = swing_m
        self._rates = 2 * np.pi / rng.uniform(*_SWING_PERIOD_S, (2, count))
        self._phases = rng.uniform(0, 2 * np.pi, (3, count))

    def offsets(self, times: Floats) -> Floats:
        """Return (times, anchors, 2) metres from the sinkers."""
        sweep, stretch = np.sin(self._rates[:, None] * times[:, None] + self._phases[:2, None])
        bearing, length = self._phases[2] + sweep, self._swing_m * (0.75 + 0.25 * stretch)
        return np.stack([length * np.cos(bearing), length * np.sin(bearing)], axis=-1)


class Receivers:
    """The first anchor's may drop out, and the last one's may jump, claiming its usual sigma."""

    def __init__(self, anchors: Anchors, settings: SceneSettings, rng: np.random.Generator):
        self._ids, self._settings, self._rng = np.array(anchors.ids, dtype=object), settings, rng
        bearing = rng.uniform(0, 2 * np.pi)
        self._jump_m = settings.gnss_jump * np.array([np.cos(bearing), np.sin(bearing)])

    def read(self, times: Floats, where: Callable[[Floats], Floats]) -> AnchorPositions:
        """Give a row for each time and anchor. Without a fix, its position is NaN."""
        settings, positions = self._settings, where(times)
        positions[..., :2] += self._rng.normal(0, settings.gnss_noise, positions[..., :2].shape)
        positions[(times >= _JUMP_S[0]) & (times < _JUMP_S[1]), -1, :2] += self._jump_m
        since = times - _DROPOUT_START_S
        positions[(since >= 0) & (since < settings.gnss_dropout), 0] = np.nan
        return AnchorPositions(
            np.repeat(times, len(self._ids)),
            np.tile(self._ids, len(times)),
            positions.reshape(-1, positions.shape[-1]),
            settings.gnss_noise or np.nan,
        )
