"""Far ends on a line or, in 3-D, in a plane cannot tell one side of it from the other."""

from typing import NamedTuple

import numpy as np

from rangefix.arrays import Bools, Floats, Ints
from rangefix.engine.model.geometry import Geometry
from rangefix.engine.solve.rivals import Rivals
from rangefix.engine.solve.tracks import Tracks, blend, forget_turn
from rangefix.engine.stream.links import Links
from rangefix.engine.stream.per_target import PerTarget
from rangefix.engine.stream.readings import NOBODY

FLAT, _HAS_SIDES = 0.1, 0.3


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
        is_upright = np.abs(self.normals[:, :2]).max(axis=1) > _HAS_SIDES
        forget_turn(images, np.broadcast_to(is_upright, len(images)))
        blend(images)
        return images


class Sides(PerTarget):
    """Gives a track its mirror image as a rival, or keeps it on the side that the user named."""

    is_flat: Bools
    """Its far ends lie about in a line or plane."""
    was_near: Bools

    def __init__(self, geometry: Geometry, rivals: Rivals):
        super().__init__(is_flat=False, was_near=False)
        self.floor = _floor(geometry)
        self._rivals, self._dimensions = rivals, geometry.dimensions

    def measure(self, targets: Ints, places: Floats, in_use: Bools) -> None:
        self.is_flat[targets] = Mirror.of(places, in_use).thickness < FLAT

    def mind(self, targets: Ints, links: Links, live: Bools) -> None:
        """A track that touches the line or plane of its far ends may leave it on either side."""
        rivals, r = self._rivals, self._dimensions
        if self.floor is not None:
            below = self.floor.heights(rivals.tracks['mean'][:, :r]) < 0
            if below.any():
                rivals.tracks[below] = self.floor.reflect(rivals.tracks[below])
            return
        exposed = self.is_flat[targets] | (live.sum(axis=1) == r)
        if not exposed.any():
            return
        exposed &= ~rivals.contested[targets] & (rivals.leaders[targets] != NOBODY)
        targets, live = targets[exposed], live[exposed]
        tracks = rivals.of(targets)
        mirror = Mirror.of(links.latest['place'][targets], live & (tracks['bad'] < 0.5))
        normals, own = mirror.normals, tracks['covariance'][:, :r, :r]
        sigmas = np.sqrt(np.einsum('ni,nij,nj->n', normals, own, normals))
        stride = np.abs((tracks['mean'][:, r : 2 * r] * normals).sum(axis=1))
        heights = np.abs(mirror.heights(tracks['mean'][:, :r]))
        is_near = heights < 3 * sigmas + stride * links.interval[targets]
        leaving = (heights > sigmas) & (is_near | self.was_near[targets])
        self.was_near[targets] = is_near
        if (leaving := leaving & (mirror.thickness < FLAT)).any():
            images = mirror.reflect(tracks)[leaving]
            images['odds'] = -0.1
            rivals.add(images)


def _floor(geometry: Geometry) -> Mirror | None:
    """Return the anchors' plane, facing the side that the targets are said to be on."""
    if geometry.side == 'any' or geometry.dimensions == 2 or not len(geometry.anchors):
        return None
    plane = Mirror.of(geometry.anchors[None], np.ones((1, len(geometry.anchors)), dtype=bool))
    upward = plane.normals[0, 2] * (1 if geometry.side == 'above' else -1)
    if plane.thickness[0] > _HAS_SIDES or abs(upward) < 0.1:
        return None
    return plane._replace(normals=plane.normals * np.sign(upward))
