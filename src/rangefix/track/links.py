"""What is remembered about each link of each target.

A target has one column for each anchor, then a few that it lends to whichever neighbours it hears.
"""

import numpy as np

from rangefix.arrays import Bools, Floats, Ints
from rangefix.engine.stream.per_target import PerTarget
from rangefix.engine.stream.readings import NOBODY, renumbered

NEIGHBOUR_COLUMNS = 6

Link = tuple[Ints, Ints]
"""Targets and columns."""

_BAD_AT_FIRST = 0.1
_TURNS_BAD, _RECOVERS = 0.003, 0.05  # from one reading to the next
_SAME_PLACE = 0.1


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
    contested: Bools
    """It or another of the target's links is wrong, so nothing should be learned from it."""

    def __init__(self, columns: int):
        nothing = np.zeros(columns)
        super().__init__(
            bad=np.full(columns, _BAD_AT_FIRST),
            excess=nothing,
            last_error=nothing,
            repeats=nothing,
            stated_sigma=nothing,
            contested=np.zeros(columns, dtype=bool),
        )

    def foresee(self, link: Link) -> Floats:
        """Return the probability of a bad spell at the next reading."""
        return _TURNS_BAD + self.bad[link] * (1 - _RECOVERS - _TURNS_BAD)

    def record(self, link: Link, odds: Floats, sigmas: Floats, clean_errors: Floats) -> Floats:
        """Take in readings sorted by link, and return the clean error before each on its link."""
        is_first = np.append(True, (np.diff(link[0]) != 0) | (np.diff(link[1]) != 0))
        first = np.flatnonzero(is_first)
        last = np.append(first[1:], len(odds)) - 1
        each, counts = (link[0][first], link[1][first]), last - first + 1

        before = self.foresee(each)
        evidence = np.minimum(np.add.reduceat(np.log(odds), first), 50.0)
        after = before * np.exp(evidence)
        self.bad[each] = after / (after + 1 - before)

        size = np.add.reduceat(np.log(np.maximum(np.abs(sigmas), 0.5)), first) / counts
        kept = (self.excess[each] > 0) * 0.5**counts
        self.excess[each] = self.excess[each] ** kept * np.exp((1 - kept) * size)

        previous = np.where(is_first, self.last_error[link], np.append(0.0, clean_errors[:-1]))
        self.last_error[each] = clean_errors[last]
        return previous

    def count_repeats(self, link: Link, targets: Ints, turned: Floats) -> Floats:
        """Count readings, once the `targets` have moved by the share `turned` of their range."""
        self.repeats[targets] *= np.exp(-turned / _SAME_PLACE)[:, None]
        np.add.at(self.repeats, link, 1.0)
        return self.repeats[link] - 1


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
        for row in np.flatnonzero(~known & ~in_use[targets].all(axis=1)):
            target, neighbour = targets[row], neighbours[row]
            suitable = np.append(self.neighbours[target] == neighbour, ~in_use[target])
            if len(found := np.flatnonzero(suitable)):
                columns[row] = column = found[0] % NEIGHBOUR_COLUMNS
                self.neighbours[target, column], in_use[target, column] = neighbour, True
        return columns, ~known & (columns != NOBODY)

    def keep(self, kept: Bools) -> None:
        super().keep(kept)
        self.neighbours = renumbered(self.neighbours, kept)
