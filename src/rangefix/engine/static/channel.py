"""How to read the averaged links of a whole log, whichever kind of reading they hold.

Repeated readings of a link share its multipath error. Only their scatter averages out.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from rangefix.arrays import Bools, Floats
from rangefix.engine.judge.anchor_faults import (
    WRONG_SIGMAS,
    AnchorFault,
    affordable,
    relocate,
    wrong_for_most,
)
from rangefix.engine.model.geometry import Geometry
from rangefix.engine.model.sensor import Sensor
from rangefix.engine.solve.snapshot.solutions import Solutions
from rangefix.engine.solve.snapshot.solve import solve
from rangefix.engine.solve.snapshot.uncertainty import long_axes
from rangefix.engine.static.averages import LinkAverages

SHARED_MULTIPATH = 0.2
"""The share of a link's lasting variance that a node's other links have in common with it."""


@dataclass(frozen=True)
class StaticChannel:
    """How to read a `LinkAverages`."""

    sensor: Sensor
    values: Floats
    """Each link's reading, less the biases of its radios."""
    sigmas: Floats
    """Each link's standard deviation; NaN where the sensor's applies."""
    lasting_share: float
    """The part of a link's variance that does not average out."""
    doubt: Floats
    """The covariance of the calibration."""
    obstacle: str = ''
    """Why the readings cannot be used at all."""
    faults: list[AnchorFault] = field(default_factory=list)

    def discounting(self, averages: LinkAverages, faults: list[AnchorFault]) -> 'StaticChannel':
        is_lost = np.isin(averages.end, [fault.anchor for fault in faults])
        return replace(self, values=np.where(is_lost, np.nan, self.values), faults=faults)

    def widened(self, solutions: Solutions, geometry: Geometry, sigmas: Floats) -> Solutions:
        """Add the calibration's doubt, and the error that no number of anchors shows or removes.

        Links that leave a node in like directions meet the same obstacles, and an error that
        changes smoothly with direction looks exactly like a shift. `sigmas` is (n, m).
        """
        distances = geometry.distances(solutions.positions)
        precisions = solutions.weights[:, : sigmas.shape[1]]
        precisions = precisions / spreads_at(distances, self.sensor, sigmas) ** 2
        slopes, counts = (
            self.sensor.slope(distances),
            solutions.weights[:, : sigmas.shape[1]].sum(1),
        )
        typical = counts / ((precisions * slopes**2).sum(axis=1) + 1e-30)
        variances = SHARED_MULTIPATH * self.lasting_share * typical

        lines = (solutions.positions[:, None] - geometry.anchors) / (distances[..., None] + 1e-9)
        shifts = solutions.mode_covariances @ (lines * (slopes * precisions)[..., None]).swapaxes(
            1, 2
        )
        shifts = np.dstack([shifts @ distances[..., None], shifts.sum(axis=2), shifts])
        added = shifts @ self.doubt @ shifts.swapaxes(1, 2)
        added = (added + added.swapaxes(1, 2)) / 2 + np.multiply.outer(
            variances, np.eye(geometry.dimensions)
        )
        return replace(
            solutions,
            covariances=solutions.covariances + added,
            protection_radii=solutions.protection_radii + 3 * long_axes(added),
        )


def spreads_at(distances: Floats, sensor: Sensor, sigmas: Floats) -> Floats:
    """Return `sigmas`, with the sensor's own where they are NaN."""
    return np.where(np.isnan(sigmas), sensor.sigma(distances), sigmas)


def find_faults(
    geometry: Geometry, readings: Floats, sensor: Sensor, sigmas: Floats
) -> list[AnchorFault]:
    """Name the anchors that are wrong for most nodes, from (n, m) readings."""
    solutions = solve(geometry, readings, sensor, sigmas)
    distances = geometry.distances(solutions.positions)
    spreads = spreads_at(distances, sensor, sigmas)
    errors = np.abs(readings - sensor.expected(distances))
    telling = np.isfinite(errors) & ~solutions.ambiguous[:, None]
    telling &= (solutions.weights.sum(axis=1) > geometry.dimensions + 0.5)[:, None]
    suspects = wrong_for_most(errors > WRONG_SIGMAS * spreads, telling)
    if not suspects.any() or not affordable(suspects, telling.sum(axis=0) > 0, geometry.dimensions):
        return []

    rest = solve(geometry, np.where(suspects, np.nan, readings), sensor, sigmas)
    doubts = np.trace(rest.covariances, axis1=1, axis2=2) / geometry.dimensions
    spreads = np.sqrt(spreads**2 + doubts[:, None] * sensor.slope(distances) ** 2)
    usable: Bools = np.isfinite(readings + spreads) & ~rest.ambiguous[:, None]
    drops = np.broadcast_to(geometry.drop_squared, readings.shape)
    return [
        relocate(
            replace(geometry, drop_squared=drops[rows].T),
            anchor,
            rest.positions[rows],
            readings[rows, anchor],
            sensor,
            spreads[rows, anchor],
        )
        for anchor, rows in enumerate(usable.T)
        if suspects[anchor]
    ]
