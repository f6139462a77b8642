"""A localizer whose health is noted as it runs. Smoothed fixes come only once it has finished."""

import math

from rangefix.anchors import Anchors
from rangefix.engine.stream.localizer import Localizer
from rangefix.fix import Fix
from rangefix.health import Health
from rangefix.model import Model
from rangefix.settings import Settings

_HEALTH_EVERY_S = 2.0
_HEALTH_LOOKS = 200


class WatchedLocalizer(Localizer):
    def __init__(
        self, anchors: Anchors, settings: Settings | None = None, model: Model | None = None
    ):
        super().__init__(anchors, settings, model)
        self.history: list[tuple[float, Health]] = []
        self._start = self._looked = math.nan

    def fixes(self, time: float) -> list[Fix]:
        fixes = super().fixes(time)
        if fixes and math.isnan(self._start):
            self._start = self._looked = time
        # Less often as the run goes on, so that a long one is not slowed.
        wait_s = max(_HEALTH_EVERY_S, abs(time - self._start) / _HEALTH_LOOKS)
        if fixes and abs(time - self._looked) >= wait_s:
            self._looked = time
            self.history.append((fixes[0].time, self.health()))
        return fixes
