"""The range sensor, learned from the residuals of all targets."""

from dataclasses import replace

import numpy as np

from rangefix.arrays import Floats
from rangefix.estimate.geometry import Geometry
from rangefix.estimate.links import Links
from rangefix.estimate.noise_level import cautious_level, level_posterior, trimmed_fits
from rangefix.estimate.sensor import RangeSensor
from rangefix.estimate.starts import Frame


def learn_range_sensor(
    geometry: Geometry, ranges: Floats, sigmas: Floats | None = None
) -> RangeSensor:
    """Learn the noise and the common scale from (n, m) ranges, with NaN for a missing link."""
    links = Links.of(geometry, ranges, RangeSensor(noise_m=1.0))
    links = links[links.counts > links.dimensions][:24]
    if not len(links):
        return RangeSensor(noise_m=1.0)
    frame = Frame.of(links)
    size = max(float(np.median(np.linalg.norm(frame.spreads, axis=1))), 1e-3)
    links = replace(links, sensor=RangeSensor(noise_m=size))
    level = cautious_level(
        *level_posterior(links, trimmed_fits(links, frame), min(1e-3 / size, 1e-4))
    )
    return RangeSensor(noise_m=level * size)
