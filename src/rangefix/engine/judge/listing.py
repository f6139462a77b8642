"""The list of corrupted nodes, kept steady from one window to the next."""

import numpy as np

from rangefix.arrays import Floats
from rangefix.engine.judge.score import highest
from rangefix.engine.stream.estimates import Estimates
from rangefix.engine.stream.per_target import PerTarget

_INCUMBENT_ADVANTAGE = 1.25


class Listing(PerTarget):
    """Lists a node as soon as it is accused, and clears it once it has been sound for a while."""

    since: Floats
    """When each node was listed; NaN for those that are not."""
    last_doubted: Floats

    def __init__(self) -> None:
        super().__init__(since=np.nan, last_doubted=-np.inf)

    def update(self, estimates: Estimates, time: float, alpha: int | None) -> None:
        self.grow_to(len(estimates.scores))
        was_listed = ~np.isnan(self.since)
        if alpha is None:
            self.last_doubted[estimates.doubted] = time
            in_doubt = time - self.last_doubted <= estimates.patience
            listed = estimates.accused | (was_listed & in_doubt)
        else:
            listed = highest(estimates.scores * _INCUMBENT_ADVANTAGE**was_listed, alpha)
        self.since = np.where(listed, np.fmin(self.since, time), np.nan)
