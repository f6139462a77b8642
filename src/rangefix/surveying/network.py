"""The model of a survey: still nodes, and links from them to each other or to spots on a track.

A link reads (1 + scale) · distance + offset + the biases of its nodes + lag · the speed at which
the target recedes, plus an error of its own that no number of readings averages away.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import coo_matrix

from rangefix.arrays import Bools, Floats, Ints

SCALE, OFFSET, LAG, FIRST_BIAS = range(4)
TRACK = -1
"""In place of a far node."""


@dataclass(frozen=True)
class Links:
    """Each sums up the readings between two nodes, or between a node and one spot of the track."""

    near: Ints
    far: Ints
    spot: Floats
    """(links, dimensions) where the target was; 0 between nodes."""
    velocity: Floats
    drop: Floats
    """The difference in height, where z is known and not solved for."""
    range: Floats
    spread: Floats
    """The standard deviation to expect of a good link, before its misfit is known."""

    @classmethod
    def joined(cls, *parts: 'Links') -> 'Links':
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    def __len__(self) -> int:
        return len(self.range)

    def __getitem__(self, rows: Ints | Bools) -> 'Links':
        return Links(*(getattr(self, field.name)[rows] for field in fields(self)))

    @cached_property
    def to_track(self) -> Bools:
        return self.far == TRACK

    @cached_property
    def level_range(self) -> Floats:
        return np.sqrt(np.maximum(np.maximum(self.range, 0) ** 2 - self.drop**2, 0))


@dataclass(frozen=True)
class Network:
    """Its unknowns are the nodes' positions, and then the calibration."""

    ids: tuple[str, ...]
    given: Floats
    """(nodes, dimensions); NaN for a node that is not known."""
    given_sigma: Floats
    links: Links
    scatter: float
    """Of single readings about their link's range; 0 if no link was read twice."""
    side: int = 0
    """1 if the unknown nodes are above all that is known, and -1 if below."""
    turn: tuple[int, ...] = ()
    """Three nodes in anticlockwise order, or none."""

    @property
    def dimensions(self) -> int:
        return self.given.shape[1]

    @cached_property
    def known(self) -> Bools:
        return ~np.isnan(self.given[:, 0])

    @cached_property
    def references(self) -> Floats:
        """The known points, which hold the frame."""
        return np.vstack([self.given[self.known], self.links.spot[self.links.to_track]])

    @property
    def is_free(self) -> bool:
        return not len(self.references)

    @cached_property
    def typical(self) -> float:
        """The usual length of a link."""
        return max(float(np.median(np.abs(self.links.range))), 1e-3)

    @cached_property
    def leeway(self) -> Floats:
        """The prior standard deviation of each coordinate."""
        sigmas = np.maximum(self.given_sigma, 1e-3 * self.links.spread.min())
        return np.repeat(np.where(self.known, sigmas, self.typical), self.dimensions)

    @cached_property
    def incident(self) -> list[tuple[Ints, Ints]]:
        """For each node, its links and their other ends."""
        near, far = self.links.near, self.links.far
        rows = [np.flatnonzero((near == node) | (far == node)) for node in range(len(self.ids))]
        return [(own, near[own] + far[own] - node) for node, own in enumerate(rows)]

    def ends(self, node: int, positions: Floats) -> Floats:
        """Return where the other end of each of a node's links is."""
        rows, others = self.incident[node]
        return np.where((others == TRACK)[:, None], self.links.spot[rows], positions[others])

    def with_sigma(self, node: int, sigma: float) -> 'Network':
        """Return the network with another doubt about a known node."""
        sigmas = self.given_sigma.copy()
        sigmas[node] = sigma
        return replace(self, given_sigma=sigmas)

    def forgetting(self, node: int) -> 'Network':
        """Return the network in which a known node is not known."""
        given = self.given.copy()
        given[node] = np.nan
        return replace(self, given=given)

    def allows(self, positions: Floats) -> bool:
        """Say whether a layout has the turn that the user stated. A free one is turned later."""
        return self.is_free or not self.turn or turn_of(positions[list(self.turn)]) >= 0

    def trespass(self, positions: Floats) -> Floats:
        """Return by how much each coordinate lies beyond the side that the user stated."""
        beyond = np.zeros(positions.shape)
        if self.side and not self.is_free:
            limit = np.min(self.side * self.references[:, 2])
            beyond[:, 2] = self.side * np.minimum(self.side * positions[:, 2] - limit, 0.0)
        return beyond

    def misfits(self, positions: Floats, calibration: Floats) -> Floats:
        """Return by how much each link reads longer than it should."""
        _, distances, receding = self._geometry(positions)
        links, biases = self.links, np.append(calibration[FIRST_BIAS:], 0.0)
        errors = calibration[OFFSET] + calibration[LAG] * receding
        errors += biases[links.near] + biases[links.far]
        return links.range - (1 + calibration[SCALE]) * distances - errors

    def slopes(self, positions: Floats, calibration: Floats) -> tuple[Floats, Ints]:
        """Return how each link's reading changes with its few unknowns, and their numbers."""
        directions, distances, receding = self._geometry(positions)
        along, ones = (1 + calibration[SCALE]) * directions, np.ones(len(distances))
        between = ~self.links.to_track
        parts = [along, -along * between[:, None], distances, ones, receding, ones, between]
        return np.column_stack(parts), self._columns

    def jacobian(self, positions: Floats, calibration: Floats) -> Any:
        values, columns = self.slopes(positions, calibration)
        rows = np.repeat(np.arange(len(values)), values.shape[1])
        shape = len(values), positions.size + len(calibration)
        return coo_matrix((values.ravel(), (rows, columns.ravel())), shape).tocsr()

    @cached_property
    def _columns(self) -> Ints:
        near, far = self.links.near, self.links.far % len(self.ids)
        axes, first = np.arange(self.dimensions), self.given.size
        shared = np.broadcast_to(first + np.arange(FIRST_BIAS), (len(near), FIRST_BIAS))
        ends = [end[:, None] * self.dimensions + axes for end in (near, far)]
        return np.column_stack([*ends, shared, first + FIRST_BIAS + near, first + FIRST_BIAS + far])

    def _geometry(self, positions: Floats) -> tuple[Floats, Floats, Floats]:
        links = self.links
        apart = positions[links.near] - np.where(
            links.to_track[:, None], links.spot, positions[links.far]
        )
        distances = np.sqrt(np.einsum('ij,ij->i', apart, apart) + links.drop**2 + 1e-18)
        directions = apart / distances[:, None]
        return directions, distances, -np.einsum('ij,ij->i', directions, links.velocity)


def turn_of(corners: Floats) -> float:
    """Return twice the area of a triangle seen from above: positive if it runs anticlockwise."""
    return float(np.linalg.det(corners[1:, :2] - corners[0, :2]))
