"""A prior for RSSI tracks: targets are somewhere about the anchors, and seldom fast.

RSSI says less the further out a target is, so a track that strays has little to bring it back.
Anchors on one circle make it worse: a point and its inverse in that circle differ only by a gain.
"""

import numpy as np

from rangefix.arrays import Floats
from rangefix.engine.model.geometry import Geometry
from rangefix.track.motion import Belief

HOMING_ERROR = -1
"""The last source of lasting error: how far the prior has pulled the track from the readings."""

_RENEWAL_S = 2.0
_USUAL_SPEED_M_S = 1.0


class Homing:
    def __init__(self, geometry: Geometry):
        r, anchors = geometry.dimensions, geometry.anchors
        spread = np.sum(anchors**2) / max(anchors.size, 1) + 1.0
        self._precisions = np.array([1 / spread] * r + [_USUAL_SPEED_M_S**-2] * r + [0.0])

    def narrowed(self, covariances: Floats) -> Floats:
        """Combine a starting position's covariance with the prior's."""
        growth = np.eye(covariances.shape[-1]) + covariances * self._precisions[0]
        return np.linalg.solve(growth, covariances)

    def add_to(
        self, belief: Belief, seconds: Floats, information: Floats, pull: Floats, exposure: Floats
    ) -> None:
        """Add the prior, as one more reading, to the normal equations."""
        precisions = np.minimum(seconds / _RENEWAL_S, 1.0)[:, None] * self._precisions
        information += precisions[..., None] * np.eye(len(self._precisions))
        pull -= precisions * belief.mean
        exposure -= precisions[..., None] * belief.sensitivity
        exposure[..., HOMING_ERROR] -= precisions * belief.mean
