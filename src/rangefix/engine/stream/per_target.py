"""Storage for state that has one row for each target."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rangefix.arrays import Bools, Ints


class PerTarget:
    """Arrays that grow and shrink together as targets come and go.

    Each keyword names an attribute, and gives its value for a target about which nothing is known.
    """

    def __init__(self, **blanks: ArrayLike):
        self._blanks = {name: np.asarray(blank) for name, blank in blanks.items()}
        self._count = 0
        for name, blank in self._blanks.items():
            setattr(self, name, np.empty((0, *blank.shape), dtype=blank.dtype))

    def __len__(self) -> int:
        return self._count

    def grow_to(self, count: int) -> None:
        if count > self._count:
            for name, blank in self._blanks.items():
                added = np.broadcast_to(blank, (count - self._count, *blank.shape))
                setattr(self, name, np.concatenate([getattr(self, name), added]))
            self._count = count

    def keep(self, kept: Bools) -> None:
        for name in self._blanks:
            setattr(self, name, getattr(self, name)[kept])
        self._count = int(np.count_nonzero(kept))

    def clear(self, where: Ints | Bools | tuple[Any, ...]) -> None:
        """Blank whole targets or, given (targets, columns), single entries of their rows."""
        for name, blank in self._blanks.items():
            is_entries = isinstance(where, tuple)
            getattr(self, name)[where] = blank[where[1]] if is_entries else blank
