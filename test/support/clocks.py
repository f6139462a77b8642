"""A boat that circles in layout B at 2 m/s, and what receivers with faulty clocks make of it."""

import numpy as np
from support.tables import LAYOUT_B

from rangefix import Measurements

START = 1_700_000_000


def boat_at(time):
    angle = (time - START) * 2 / 30
    return np.array([50 + 30 * np.cos(angle), 50 + 30 * np.sin(angle)])


def voyage(clocks=None, delays=None, anchors=LAYOUT_B, loss=0.0, duration_s=50):
    """Return the rows in the order of their arrival, and those times.

    By anchor, `clocks` gives the offset at a time since the start, and `delays` the transit.
    """
    rng, jitter, rows = np.random.default_rng(0), np.random.default_rng(1), []
    for elapsed in np.arange(0, duration_s, 0.5):
        for anchor in anchors:
            time = START + elapsed + rng.uniform(0, 0.01)
            distance = np.linalg.norm(boat_at(time) - LAYOUT_B[anchor]) + rng.normal(0, 0.1)
            offset = (clocks or {}).get(anchor, lambda _: 0)(elapsed)
            delay = (delays or {}).get(anchor, lambda *_: 0)(elapsed, jitter)
            if rng.random() >= loss:
                rows.append(
                    (time + delay + jitter.uniform(0, 0.02), time + offset, anchor, distance)
                )
    arrivals, stamps, ids, distances = zip(*sorted(rows), strict=True)
    return Measurements(stamps, 'boat', ids, distances), np.array(arrivals)
