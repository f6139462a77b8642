"""What a method says about all targets at one time, before ids and steady verdicts are added."""

from dataclasses import dataclass, fields

import numpy as np

from rangefix.arrays import Bools, Floats, Ints, Texts
from rangefix.engine.solve.snapshot.solutions import Solutions
from rangefix.fix import Status

NOT_HEARD = 'no known anchor has heard it lately'


@dataclass(frozen=True)
class Estimates:
    """One row for each target, in the user's frame and the r coordinates that are solved for."""

    statuses: Texts
    reasons: Texts
    positions: Floats
    covariances: Floats
    velocities: Floats
    velocity_covariances: Floats
    turns: Floats
    """(n, 2) the angle from each odometer's frame to the user's, and its variance."""
    protection_radii: Floats
    links: Ints
    scores: Floats
    accused: Bools
    """There is enough evidence to list the target as corrupted."""
    doubted: Bools
    """There is enough to keep it listed."""
    rejected: list[tuple[int, ...]]
    """The far ends of grossly wrong links: anchors by number, then targets by number after them."""
    patience: Floats

    def fill(self, solutions: Solutions, centre: Floats, ends: Ints) -> None:
        """Take over a snapshot's solutions, whose columns stand for these far `ends`."""
        self.statuses[:], self.reasons[:] = solutions.statuses, solutions.reasons
        self.positions[:], self.covariances[:] = solutions.positions + centre, solutions.covariances
        self.protection_radii[:], self.scores[:] = solutions.protection_radii, solutions.scores
        self.accused[:] = self.doubted[:] = solutions.corrupted
        self.rejected[:] = [
            tuple(row[off]) for row, off in zip(ends, solutions.rejected, strict=True)
        ]

    def filled_from(self, other: 'Estimates') -> 'Estimates':
        """Take the rows of `other` for the targets that it serves better."""
        unplaced = np.isnan(self.positions[:, 0])
        is_stale = unplaced | (self.statuses == Status.COASTING.value) & (other.links > self.links)
        is_better = is_stale & ~np.isnan(other.positions[:, 0]) | unplaced & (
            other.links > self.links
        )
        for field in fields(self):
            ours, theirs = getattr(self, field.name), getattr(other, field.name)
            for row in np.flatnonzero(is_better):
                ours[row] = theirs[row]
        return self

    @classmethod
    def blank(cls, count: int, dimensions: int, patience: Floats) -> 'Estimates':
        vectors, matrices = (count, dimensions), (count, dimensions, dimensions)
        return cls(
            statuses=np.array([Status.NO_FIX], dtype=object).repeat(count),
            reasons=np.full(count, NOT_HEARD, dtype=object),
            positions=np.full(vectors, np.nan),
            covariances=np.full(matrices, np.nan),
            velocities=np.full(vectors, np.nan),
            velocity_covariances=np.full(matrices, np.nan),
            turns=np.full((count, 2), np.nan),
            protection_radii=np.full(count, np.nan),
            links=np.zeros(count, dtype=int),
            scores=np.zeros(count),
            accused=np.zeros(count, dtype=bool),
            doubted=np.zeros(count, dtype=bool),
            rejected=[()] * count,
            patience=patience,
        )
