"""The range to one anchor as a smooth function of the target's place, without placing the anchor.

A squared range is linear in x, y, z and x² + y² + z². So this needs no start, and is the same for
an anchor and its mirror image.
"""

import numpy as np

from rangefix.arrays import Floats

_ROUNDS = 8
_MAD_TO_SIGMA = 1.4826


def robust_sigma(errors: Floats) -> float:
    return _MAD_TO_SIGMA * float(np.median(np.abs(errors))) if len(errors) else 0.0


class Curve:
    """Fitted to (..., n, d) places, NaN where unknown, and their (n,) ranges."""

    def __init__(self, places: Floats, ranges: Floats):
        known = ~np.isnan(places[..., 0])
        self._centre = places[known].mean(axis=0)
        self._unit = max(float(np.median(np.abs(ranges))), 1e-3)
        terms = np.nan_to_num(self._terms(places))
        lengths = np.clip(ranges / self._unit, 0.0, 10.0)
        misfits, width = np.broadcast_to(lengths - 1, known.shape), np.ones(1)
        for _ in range(_ROUNDS):
            weights = known / (1 + (misfits / width) ** 2) / (lengths + 0.2) ** 2
            weighted = terms.swapaxes(-1, -2) * weights[..., None, :]
            normal = weighted @ terms
            ridge = 1e-12 * normal[..., :1, :1] + 1e-30
            self._factors = np.linalg.solve(
                normal + ridge * np.eye(terms.shape[-1]), weighted @ lengths[:, None] ** 2
            )
            misfits = lengths - np.sqrt(np.maximum(terms @ self._factors, 0.0))[..., 0]
            ordered = np.sort(np.where(known, np.abs(misfits), np.inf))
            width = np.take_along_axis(ordered, known.sum(axis=-1, keepdims=True) // 2, -1) + 1e-9
        self.misfit: Floats = _MAD_TO_SIGMA * self._unit * width[..., 0]
        """The robust standard deviation of the ranges about the curve."""

    def __call__(self, places: Floats) -> Floats:
        return self._unit * np.sqrt(np.maximum(self._terms(places) @ self._factors, 0.0))[..., 0]

    def _terms(self, places: Floats) -> Floats:
        near = (places - self._centre) / self._unit
        squares = (near**2).sum(axis=-1, keepdims=True)
        return np.concatenate([np.ones_like(squares), near, squares], axis=-1)
