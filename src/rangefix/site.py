"""All anchors of a run: those that stay where they are, and those that move."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rangefix.aids import AnchorPositions
from rangefix.anchors import Anchors
from rangefix.arrays import Floats
from rangefix.health import AnchorHealth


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

    def at(self, time: float) -> Anchors:
        """All of them, where they were then."""
        if not self.tracks:
            return self.still
        places = [self.places(anchor, np.array([time]))[0] for anchor in self.anchors.ids]
        return Anchors(self.anchors.ids, places, self.still.datum)

    def places(self, anchor: str, times: Floats) -> Floats:
        """Where an anchor was at each time, going straight from one position to the next."""
        if anchor not in self.tracks:
            return np.tile(self.still.positions[self.still.ids.index(anchor)], (len(times), 1))
        return np.column_stack([np.interp(times, *axis) for axis in self._axes[anchor]])

    @cached_property
    def _axes(self) -> dict[str, list[tuple[Floats, Floats]]]:
        """The times and values of each coordinate, where it is known."""
        return {
            anchor: [(track.time[np.isfinite(x)], x[np.isfinite(x)]) for x in track.position.T]
            for anchor, track in self.tracks.items()
        }


def anchors_now(anchors: Anchors, records: Iterable[AnchorHealth]) -> Anchors:
    """Add those that move, where the engine last had them."""
    moved = {record.anchor: record.position for record in records if record.position}
    if not moved:
        return anchors
    places = dict(zip(anchors.ids, anchors.positions.tolist(), strict=True)) | moved
    size = max(map(len, places.values()))
    positions = np.nan_to_num([(*place, 0.0)[:size] for place in places.values()])
    return Anchors(places, positions, anchors.datum)
