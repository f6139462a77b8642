"""All anchors of a run: those that stay where they are, and those that move."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rangefix.aids import AnchorPositions
from rangefix.anchors import Anchors
from rangefix.arrays import Floats


@dataclass(frozen=True, eq=False)
class Site:
    """`moving` is in time order, in the frame of `still`, and has none of its ids."""

    still: Anchors
    moving: AnchorPositions | None = None

    @cached_property
    def tracks(self) -> dict[str, AnchorPositions]:
        """The rows of each anchor that moves."""
        if not self.moving:
            return {}
        ids = self.moving.anchor.astype(str)
        return {str(anchor): self.moving[ids == anchor] for anchor in np.unique(ids)}

    @cached_property
    def anchors(self) -> Anchors:
        """All of them, with one that moves at the middle of its track. Not for the engine."""
        if not self.tracks:
            return self.still
        middles = [np.nanmedian(track.position, axis=0) for track in self.tracks.values()]
        positions = [*self.still.positions, *middles]
        return Anchors([*self.still.ids, *self.tracks], positions, self.still.datum)

    def places(self, anchor: str, times: Floats) -> Floats:
        """Where an anchor was at each time, going straight from one position to the next."""
        if anchor not in self.tracks:
            return np.tile(self.still.positions[self.still.ids.index(anchor)], (len(times), 1))
        track = self.tracks[anchor]
        return np.column_stack(
            [
                np.interp(times, track.time[np.isfinite(axis)], axis[np.isfinite(axis)])
                for axis in track.position.T
            ]
        )
