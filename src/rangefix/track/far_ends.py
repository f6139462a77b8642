"""The far end of each link: an anchor, or a neighbour that is well enough placed to act as one."""

import numpy as np

from rangefix.arrays import Bools, Floats, Ints
from rangefix.engine.model.geometry import Geometry
from rangefix.engine.stream.readings import NOBODY
from rangefix.track.links import NEIGHBOUR_COLUMNS, NeighbourColumns

# A neighbour's error lasts from one reading to the next, so it weighs more than noise of its size.
_NEIGHBOUR_DOUBT = 3.0


class FarEnds:
    """Looks up links by target and column. The two index arrays broadcast against each other."""

    def __init__(self, geometry: Geometry):
        self.geometry = geometry
        self.anchor_count = len(geometry.anchors)
        self.columns = self.anchor_count + NEIGHBOUR_COLUMNS
        self.lent = NeighbourColumns()
        self.discounted: Bools = np.zeros(self.anchor_count, dtype=bool)
        """Anchors that are not where they should be."""
        self.drop_squared = np.append(geometry.drop_squared, np.zeros(NEIGHBOUR_COLUMNS))
        self.forget_neighbours()

    def forget_neighbours(self) -> None:
        r = self.geometry.dimensions
        self.place_neighbours(0.0, np.zeros((0, 2 * r + 1)), np.zeros((0, r, r)), np.zeros(0, bool))

    def place_neighbours(
        self, time: float, states: Floats, covariances: Floats, trusted: Bools
    ) -> None:
        """Say where all targets are at `time`, and which of them others may lean on."""
        r, anchors = self.geometry.dimensions, self.geometry.anchors
        unplaced = np.zeros((1, r))  # what NOBODY, which is -1, looks up
        self._time = time
        self._positions = np.concatenate([anchors, states[:, :r], unplaced])
        self._velocities = np.concatenate([0 * anchors, states[:, r:-1], unplaced])
        variances = _NEIGHBOUR_DOUBT * np.trace(covariances, axis1=1, axis2=2) / r
        self._variances = np.concatenate([np.zeros(len(anchors)), variances, [0.0]])
        self.trusted = trusted

    def placed(self, targets: Ints, columns: Ints, times: Floats) -> tuple[Floats, Floats]:
        """Return the far ends' positions, and how uncertain they are along the link, in m²."""
        if not len(self.trusted):
            ends = np.minimum(columns + 0 * targets, self.anchor_count)
            return self._positions[ends], self._variances[ends]
        ends = self.numbers(targets, columns)
        moved = self._velocities[ends] * (times - self._time)[..., None]
        return self._positions[ends] + moved, self._variances[ends]

    def usable(self) -> Bools:
        """Say which of all (n, columns) links may be leaned on."""
        usable = np.zeros((len(self.lent), self.columns), dtype=bool)
        usable[:, : self.anchor_count] = ~self.discounted
        if len(self.trusted):
            usable[:, self.anchor_count :] = np.append(self.trusted, False)[self.lent.neighbours]
        return usable

    def seen_from(self, targets: Ints, times: Floats) -> tuple[Geometry, Floats]:
        """Return the targets' own far ends at the (n, columns) `times`, and their variances."""
        ends, variances = self.placed(targets[:, None], np.arange(self.columns), times)
        return Geometry(
            ends, self.drop_squared, self.geometry.centre, self.geometry.side
        ), variances

    def numbers(self, targets: Ints, columns: Ints) -> Ints:
        """Number far ends as `Estimates.rejected` does."""
        lent = columns - self.anchor_count
        neighbours = self.lent.neighbours[targets, np.maximum(lent, 0)]
        is_placed = neighbours != NOBODY
        return np.where(lent < 0, columns, np.where(is_placed, self.anchor_count + neighbours, -1))
