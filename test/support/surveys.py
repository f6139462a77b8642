"""Small surveys whose right answers are plain."""

from itertools import combinations

import numpy as np

from rangefix import Anchors, Measurements

PLACES = {'A': (0, 0), 'B': (60, 0), 'C': (70, 48), 'D': (31, 66), 'E': (-8, 41), 'F': (33, 27)}
NOISE = 0.05
TIMES = np.arange(300.0)
_TURNS = 2 * np.pi * TIMES / 300
LOOP = np.column_stack(
    [30 + 45 * np.cos(_TURNS), 30 + 30 * np.sin(_TURNS) + 9 * np.sin(3 * _TURNS)]
)
LINE = np.column_stack([TIMES / 3 - 20, np.full(300, 15.0)])


def known(names, places=PLACES):
    return Anchors(names, [places[name] for name in names])


def pair_log(places=PLACES, pairs=None, longer=None, noise=NOISE, scale=1.0):
    """Ten readings of each pair, which share an error as large as their own."""
    rng, parts = np.random.default_rng(0), []
    for one, other in pairs or combinations(places, 2):
        length = scale * np.linalg.norm(np.subtract(places[one], places[other]))
        length += (longer or {}).get(one + other, 0.0) + noise * rng.normal()
        parts.append(Measurements(np.arange(10), one, other, length + noise * rng.normal(size=10)))
    return Measurements.concatenate(parts)


def track_log(path=LOOP, places=PLACES, scale=1.0, offset=0.0):
    rng = np.random.default_rng(0)
    ranges = scale * np.linalg.norm(path[:, None] - list(places.values()), axis=2) + offset
    ranges += NOISE * rng.normal(size=ranges.shape)
    return Measurements(TIMES[:, None], 'boat', list(places), ranges)


def by_id(found, values):
    return dict(zip(found.anchors.ids, values, strict=True))


def errors(found, places=PLACES):
    truth = [places[name] for name in found.anchors.ids]
    return np.linalg.norm(found.anchors.positions - truth, axis=1)
