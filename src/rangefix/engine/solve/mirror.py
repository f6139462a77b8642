"""Far ends on a line or, in 3-D, in a plane cannot tell one side of it from the other."""

from typing import NamedTuple

import numpy as np

from rangefix.arrays import Bools, Floats
from rangefix.engine.solve.tracks import Tracks, blend


class Mirror(NamedTuple):
    """The best line or plane through each target's far ends."""

    thickness: Floats
    """How far they lie from it, as a share of their extent within it."""
    centres: Floats
    normals: Floats

    @classmethod
    def of(cls, places: Floats, in_use: Bools) -> 'Mirror':
        weights, counts = in_use[..., None], in_use.sum(axis=1)
        centres = (places * weights).sum(axis=1) / np.maximum(counts, 1)[:, None]
        apart = (places - centres[:, None]) * weights
        extents, axes = np.linalg.eigh(apart.swapaxes(1, 2) @ apart)
        thickness = np.sqrt((np.abs(extents[:, 0]) + 1e-18) / (np.abs(extents[:, 1]) + 1e-18))
        return cls(np.where(counts < places.shape[-1], 1.0, thickness), centres, axes[..., 0])

    def heights(self, positions: Floats) -> Floats:
        return ((positions - self.centres) * self.normals).sum(axis=1)

    def reflect(self, tracks: Tracks) -> Tracks:
        """Return the tracks' mirror images."""
        images, (size, r) = tracks.copy(), (tracks['mean'].shape[1], self.normals.shape[1])
        flips = np.tile(np.eye(size), (len(tracks), 1, 1))
        for part in slice(r), slice(r, 2 * r):
            flips[:, part, part] -= 2 * self.normals[:, :, None] * self.normals[:, None]
        images['means'] = tracks['means'] @ flips
        images['means'][..., :r] -= (
            2 * (self.heights(0 * self.centres)[:, None] * self.normals)[:, None]
        )
        images['covariances'] = flips[:, None] @ tracks['covariances'] @ flips[:, None]
        images['sensitivity'] = flips @ tracks['sensitivity']
        blend(images)
        return images
