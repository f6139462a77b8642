"""Positions in closed form, from which to refine."""

from functools import lru_cache
from itertools import combinations
from math import comb
from typing import NamedTuple

import numpy as np

from rangefix.arrays import Floats, Ints
from rangefix.estimate.links import Links

_TINY = 1e-18
_MOST_SUBSETS = {2: 66, 3: 120}
"""With half the links wrong, all these subsets hold a wrong one less than once in a million."""


class Frame(NamedTuple):
    """The principal axes of the anchors that each target heard, thinnest first."""

    centres: Floats
    """(n, r)"""
    axes: Floats
    """(n, r, r), an axis a column."""
    spreads: Floats
    """(n, r) standard deviations of the anchors along the axes."""

    @classmethod
    def of(cls, links: Links) -> 'Frame':
        shares = links.heard / np.maximum(links.counts, 1)[:, None]
        centres = np.einsum('nik,nk->ni', links.ends, shares)
        offsets = links.ends - centres[..., None]
        variances, axes = np.linalg.eigh((offsets * shares[:, None]) @ offsets.swapaxes(1, 2))
        return cls(centres, axes, np.sqrt(np.maximum(variances, 0.0)))

    def take(self, rows: Ints) -> 'Frame':
        return Frame(*(part[rows] for part in self))


def mirror_starts(links: Links, frame: Frame) -> Floats:
    """Return (n, 2, r) positions from all links, one on each side of the anchors' thinnest axis.

    Differences of squared ranges fix the other coordinates. The mean squared range then gives the
    distance from that line or plane, even where the anchors lie exactly in it.
    """
    shares = links.heard / links.counts[:, None]
    local = frame.axes.swapaxes(1, 2) @ (links.ends - frame.centres[..., None])
    lengths = links.lengths()
    excess = lengths**2 - links.drop_squared - np.einsum('nik,nik->nk', local, local)
    radius_squared = np.maximum(np.einsum('nk,nk->n', excess, shares), 0.0)
    moments = np.einsum('nik,nk->ni', local[:, 1:], excess * shares)
    along = -moments / (2 * frame.spreads[:, 1:] ** 2 + _TINY)
    along_squared = np.einsum('ni,ni->n', along, along)
    farthest = np.sqrt(radius_squared) + frame.spreads[:, -1]
    along *= np.minimum(1.0, farthest / np.sqrt(along_squared + _TINY))[:, None]
    # The plane itself can be a saddle, which refinement would never leave.
    across = np.maximum(np.sqrt(np.maximum(radius_squared - along_squared, 0.0)), 0.02 * farthest)
    feet = frame.centres + np.einsum('nij,nj->ni', frame.axes[..., 1:], along)
    return _either_side(feet, across[:, None] * frame.axes[..., 0])


def intersections(links: Links) -> Floats:
    """Return (n, c, r) points where pairs of circles meet, or triples of spheres.

    Where they miss each other, a point between them stands in.
    """
    subsets = _subset_table(links.heard.shape[1], links.dimensions)[links.counts]
    members = np.arange(len(links))[:, None, None], subsets
    radii_squared = np.maximum(links.lengths() ** 2 - links.drop_squared, 0.0)[members]
    ends = links.ends.swapaxes(1, 2)[members]
    edges = ends[:, :, 1:] - ends[:, :, :1]
    reach = (radii_squared[..., :1] - radii_squared[..., 1:] + (edges**2).sum(axis=-1)) / 2
    first = edges[:, :, 0]
    if links.dimensions == 2:
        normals = first[..., ::-1] * np.array([-1.0, 1.0])
        feet = reach * first
    else:
        normals = np.cross(first, edges[:, :, 1])
        feet = np.cross(reach[..., :1] * edges[:, :, 1] - reach[..., 1:] * first, normals)
    normal_squared = (normals**2).sum(axis=-1, keepdims=True) + _TINY
    feet = feet / normal_squared
    across_squared = radii_squared[..., :1] - (feet**2).sum(axis=-1, keepdims=True)
    lifts = normals * np.sqrt(np.maximum(across_squared, 0.0) / normal_squared)
    return _either_side(ends[:, :, 0] + feet, lifts).reshape(len(links), -1, links.dimensions)


def _either_side(feet: Floats, lifts: Floats) -> Floats:
    return np.stack([feet + lifts, feet - lifts], axis=-2)


@lru_cache(maxsize=64)
def _subset_table(most_links: int, size: int) -> Ints:
    """Return subsets of link numbers for each count of links, repeated to a common length."""
    length = min(comb(most_links, size), _MOST_SUBSETS[size])
    table = np.zeros((most_links + 1, length, size), dtype=np.intp)
    for count in range(size, most_links + 1):
        table[count] = np.resize(_subsets(count, size), (length, size))
    return table


@lru_cache(maxsize=1024)
def _subsets(count: int, size: int) -> Ints:
    if comb(count, size) <= _MOST_SUBSETS[size]:
        return np.array(list(combinations(range(count), size)))
    draws = np.random.default_rng(count).random((_MOST_SUBSETS[size], count))
    return np.argsort(draws, axis=1)[:, :size].copy()
