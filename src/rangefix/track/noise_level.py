"""Learns how large a clean reading's error is, and how much of it lasts, as readings arrive."""

import numpy as np

from rangefix.arrays import Floats

_MEMORY = 400.0  # in Fisher information, of which a reading has up to a half
_FIRST_INFORMATION = 2.0
_WIDEST_RATIO = 30.0**2
_FIRST_PERSISTENCE, _PERSISTENCE_PRIOR, _PERSISTENCE_MEMORY = 0.3, 10.0, 1000.0


class NoiseLevel:
    """A variance that is the sum of two parts, each scaled by recursive maximum likelihood."""

    def __init__(self, levels: Floats, lowest: Floats, pinned: bool):
        self.levels = np.maximum(levels, lowest)
        self._lowest = lowest
        self._pinned = pinned
        self._information = np.zeros((2, 2))
        self._echo = self._power = 0.0
        self._clean_share = 0.9

    @property
    def persistence(self) -> float:
        """The share of the variance that a link carries over from one reading to the next."""
        echo = self._echo + _PERSISTENCE_PRIOR * _FIRST_PERSISTENCE
        return float(np.clip(echo / (self._power + _PERSISTENCE_PRIOR), 0.0, 1.0))

    def learn(self, shares: Floats, scores: Floats, information: Floats) -> None:
        """Take one scoring step. `shares` (n, 2) is each part's share of a reading's variance."""
        if self._pinned or not shares.any():
            return
        fresh = (shares.T * information) @ shares
        self._information = self._information * np.exp(-fresh.sum() / _MEMORY) + fresh
        step = np.linalg.solve(self._information + _FIRST_INFORMATION * np.eye(2), scores @ shares)
        factors = np.clip(1 + step, 0.2, 4.0)
        # What was learned at quite another level says little about this one.
        typical = shares.mean(axis=0)
        self._information *= np.exp(-2 * abs(np.log(typical @ factors / typical.sum())))
        # A part that had died out could never grow back.
        revival = typical.max() / _WIDEST_RATIO / np.where(typical > 0, typical, np.inf)
        self.levels = np.maximum(self.levels * np.maximum(factors, revival), self._lowest)

    def check_against(self, clean: Floats) -> None:
        """Raise a level so low that it makes outliers of most readings, and learns nothing."""
        self._clean_share += float(np.sum(clean - self._clean_share)) / (len(clean) + 30)
        if self._clean_share < 0.55 and not self._pinned:
            self.levels, self._clean_share = 4 * self.levels, 0.7
            self._information *= 0.0

    def move_towards(self, levels: Floats) -> None:
        if not self._pinned:
            self.levels = np.maximum(self.levels + 0.25 * (levels - self.levels), self._lowest)

    def learn_persistence(self, errors: Floats, previous: Floats) -> None:
        """Take in errors in standard deviations, with each link's one before; 0 for outliers."""
        paired = (errors != 0) & (previous != 0)
        kept = np.exp(-np.count_nonzero(paired) / _PERSISTENCE_MEMORY)
        self._echo = kept * self._echo + float(errors @ previous)
        self._power = kept * self._power + float((errors**2 + previous**2) @ paired) / 2
