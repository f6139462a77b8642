"""Far ends on a line or, in 3-D, in a plane cannot tell one side of it from the other."""

from typing import NamedTuple

import numpy as np

from rangefix.arrays import Bools, Floats
from rangefix.engine.model.geometry import Geometry

_FLAT_RATIO = 0.02
_CLEARANCE_SIGMAS = 2.0


class Mirror(NamedTuple):
    """The best line or plane through each target's far ends, and whether they lie in it."""

    exists: Bools
    centres: Floats
    normals: Floats

    @classmethod
    def of(cls, geometry: Geometry, in_use: Bools) -> 'Mirror':
        weights, counts = in_use[..., None], in_use.sum(axis=1)
        centres = (geometry.anchors * weights).sum(axis=1) / np.maximum(counts, 1)[:, None]
        apart = (geometry.anchors - centres[:, None]) * weights
        extents, axes = np.linalg.eigh(apart.swapaxes(1, 2) @ apart)
        is_flat = extents[:, 0] <= _FLAT_RATIO**2 * extents[:, -1]
        return cls(is_flat & (counts >= geometry.dimensions), centres, axes[..., 0])

    def may_be_crossed(self, positions: Floats, covariances: Floats) -> Bools:
        """Say which tracks are so close that they could leave it on either side."""
        clearance = np.einsum('ni,ni->n', positions - self.centres, self.normals)
        doubt = np.einsum('ni,nij,nj->n', self.normals, covariances, self.normals)
        return self.exists & (clearance**2 < _CLEARANCE_SIGMAS**2 * doubt)
