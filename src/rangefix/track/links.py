"""What is remembered about each link of each target.

A target has one column for each anchor, then a few that it lends to whichever neighbours it hears.
"""

import numpy as np

from rangefix.arrays import Bools, Floats, Ints
from rangefix.track.per_target import PerTarget
from rangefix.track.readings import NOBODY, renumbered

NEIGHBOUR_COLUMNS = 6

_BAD_AT_FIRST = 0.1


class LinkRecord(PerTarget):
    """(n, columns) arrays on how each link's readings have compared with the track."""

    bad: Floats
    """Probability that the link is in a spell of gross errors."""
    excess: Floats
    """Recent size of its errors, in standard deviations."""
    last_error: Floats
    """Its latest error in standard deviations, or 0 if that was an outlier."""
    repeats: Floats
    """How many readings it has given from about the same place."""
    stated_sigma: Floats
    """The noise that its source last stated, or 0."""

    def __init__(self, columns: int):
        nothing = np.zeros(columns)
        super().__init__(
            bad=np.full(columns, _BAD_AT_FIRST),
            excess=nothing,
            last_error=nothing,
            repeats=nothing,
            stated_sigma=nothing,
        )


class NeighbourColumns(PerTarget):
    """Which neighbour each lent column stands for."""

    neighbours: Ints

    def __init__(self) -> None:
        super().__init__(neighbours=np.full(NEIGHBOUR_COLUMNS, NOBODY))

    def assign(self, targets: Ints, neighbours: Ints, in_use: Bools) -> tuple[Ints, Bools]:
        """Return each link's column (NOBODY if all are in use), and whether it was newly lent."""
        matches = self.neighbours[targets] == neighbours[:, None]
        columns = np.where(matches.any(axis=1), matches.argmax(axis=1), NOBODY)
        in_use = in_use.copy()
        known = columns != NOBODY
        in_use[targets[known], columns[known]] = True
        for row in np.flatnonzero(~known & ~in_use.all(axis=1)[targets]):
            target, neighbour = targets[row], neighbours[row]
            suitable = (self.neighbours[target] == neighbour, ~in_use[target])
            if len(found := np.flatnonzero(np.concatenate(suitable))):
                columns[row] = column = found[0] % NEIGHBOUR_COLUMNS
                self.neighbours[target, column], in_use[target, column] = neighbour, True
        return columns, ~known & (columns != NOBODY)

    def keep(self, kept: Bools) -> None:
        super().keep(kept)
        self.neighbours = renumbered(self.neighbours, kept)
