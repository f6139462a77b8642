"""A reading with all that it takes to predict it: the one form in which the tracker sees them."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rangefix.arrays import Bools, Floats, Ints
from rangefix.engine.model.geometry import Geometry
from rangefix.engine.stream.readings import Readings

Rows = NDArray[Any]
"""Records of `row_type`, in an array of any shape."""


@cache
def row_type(dimensions: int) -> 'np.dtype[Any]':
    """An anchor and a neighbour are one case: a far end with a place and a doubt about it."""
    return np.dtype(
        [
            ('time', float),
            ('target', int),
            ('end', int),  # anchors by number, then targets by number after them
            ('link', int),  # which of the target's links it belongs to
            ('value', float),
            ('stated', float),  # the variance that its source gives, or 0
            ('place', float, (dimensions,)),  # of the far end, at `time`
            ('drop_squared', float),  # the far end's height over a target of known height
            ('doubt', float),  # the variance of `place` along the link
            ('odometer', float, (2,)),  # the target's point on its odometer's path, if it has one
        ]
    )


def distances_to(rows: Rows, positions: Floats) -> Floats:
    """Return how far each row's far end is from the position that goes with it; never quite 0."""
    return np.sqrt(((positions - rows['place']) ** 2).sum(axis=-1) + rows['drop_squared'] + 1e-18)


def neighbour_doubts(covariances: Floats) -> Floats:
    """Neighbours that hear the same anchors err alike, so each one's variance counts twice."""
    return 2 * np.einsum('nii->n', covariances) / covariances.shape[-1]


def steered(steps: Floats, dimensions: int) -> Floats:
    """Return the (..., r, 2) matrices that take a turn to the travel for odometers' (..., 2) steps.

    A turn is the cosine and the sine of an odometer's heading error, times its scale. Travel is
    linear in it, so it needs no first guess.
    """
    matrices = np.zeros((*steps.shape[:-1], dimensions, 2))
    matrices[..., :2, 0], matrices[..., :2, 1] = steps, steps[..., ::-1] * (-1, 1)
    return matrices


def padded(rows: Rows, starts: Ints, counts: Ints, width: int = 0) -> tuple[Rows, Bools]:
    """Lay out runs of `rows` one under another, and say which entries are not padding.

    A short run repeats its last row, so that the padding is harmless in any formula.
    """
    ranks = np.arange(width or counts.max())
    last = counts[:, None] - 1
    return rows.take(starts[:, None] + np.minimum(ranks, last)), ranks <= last


def runs(targets: Ints) -> tuple[Ints, Ints]:
    """Return where each run of equal `targets` starts, and its length."""
    if targets[0] == targets[-1]:
        return np.zeros(1, dtype=int), np.array([len(targets)])
    edges = np.flatnonzero(np.diff(targets, prepend=-1, append=-1))
    return edges[:-1], np.diff(edges)


def as_rows(readings: Readings, ends: Ints, places: Floats) -> Rows:
    rows = np.zeros(len(readings), row_type(places.shape[1]))
    rows['time'], rows['target'], rows['value'] = readings.time, readings.target, readings.value
    rows['end'], rows['place'], rows['stated'] = ends, places, np.fmax(readings.sigma, 0.0) ** 2
    return rows


def to_anchors(geometry: Geometry, readings: Readings) -> Rows:
    rows = as_rows(readings, readings.anchor, geometry.anchors[readings.anchor])
    rows['drop_squared'] = geometry.drop_squared[readings.anchor]
    return rows
