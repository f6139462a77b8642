"""The range sensor, learned from the residuals of all targets."""

from dataclasses import replace

import numpy as np

from rangefix.arrays import Floats, Ints
from rangefix.estimate.calibration import Calibration, calibrate
from rangefix.estimate.geometry import Geometry
from rangefix.estimate.links import Links
from rangefix.estimate.modes import log_likelihoods, refine_each
from rangefix.estimate.noise_level import USUAL_NOISE, cautious_level, level_posterior, trimmed_fits
from rangefix.estimate.sensor import RangeSensor
from rangefix.estimate.starts import Frame, mirror_starts

FEWEST_TO_CALIBRATE = 12
"""Spare links below which only the level of the noise is learned."""

_SPARE_LINKS_SAMPLED = 2500
_SPARE_LINKS_SEARCHED = 60


def learn_range_sensor(
    geometry: Geometry, ranges: Floats, sigmas: Floats | None = None, *, noise: float | None = None
) -> RangeSensor:
    """Learn the noise, scale and offset from (n, m) ranges, with NaN for a missing link.

    Links with a finite entry in `sigmas` keep that noise, and `noise` pins it for the rest. The
    fewer the links, the more cautious the result.
    """
    spare = np.isfinite(ranges).sum(axis=1) - geometry.dimensions
    rows = spread_sample(spare, _SPARE_LINKS_SAMPLED)
    if not len(rows):
        return RangeSensor(noise_m=noise or USUAL_NOISE * _layout_size(geometry))
    sampled_sigmas = None if sigmas is None else sigmas[rows]
    links = Links.of(geometry.take(rows), ranges[rows], RangeSensor(noise_m=1.0), sampled_sigmas)
    frame = Frame.of(links)

    # Start from a noise as large as the layout, half of which grows with distance.
    typical = max(float(np.median(links.lengths()[links.heard])), 1e-3)
    size = max(float(np.median(np.linalg.norm(frame.spreads, axis=1))), 0.3 * typical)
    unweighed = replace(links, given_sigmas=np.full(links.heard.shape, np.nan))
    vague = replace(unweighed, sensor=_half_growing(size, typical))
    plain = refine_each(unweighed, mirror_starts(links, frame), robust=False, most_steps=6)

    searched = spread_sample(spare[rows], _SPARE_LINKS_SEARCHED)
    trimmed = trimmed_fits(unweighed[searched], plain[searched])
    least = least_noise(size)
    if noise is None:
        level = cautious_level(*level_posterior(vague[searched], trimmed, least / size))
        sensor = _half_growing(level * size, typical)
    else:
        sensor = RangeSensor(noise_m=noise)
    if spare[rows].sum() < FEWEST_TO_CALIBRATE:
        return sensor

    links = replace(links, sensor=sensor)
    positions = _likeliest(links, plain)
    positions[searched] = _likeliest(links[searched], trimmed)
    start = Calibration(sensor, np.zeros(ranges.shape[1]))
    return calibrate(links, positions, start, least_noise=None if noise else least).sensor


def least_noise(size: float) -> float:
    """Return the noise granted even to exact ranges: a millimetre, or less in a tiny layout."""
    return min(1e-3, 1e-4 * size)


def spread_sample(spare: Ints, wanted: int) -> Ints:
    """Choose targets evenly from those with `spare` links, to hold about `wanted` of them."""
    rows = np.flatnonzero(spare > 0)
    count = max(int(np.ceil(len(rows) * wanted / max(spare[rows].sum(), 1))), 3)
    return rows if count >= len(rows) else rows[np.arange(count) * len(rows) // count]


def _layout_size(geometry: Geometry) -> float:
    coordinates = geometry.anchors[np.isfinite(geometry.anchors)]
    return max(float(np.sqrt((coordinates**2).sum() / max(geometry.anchors[..., 0].size, 1))), 0.1)


def _half_growing(noise: float, typical: float) -> RangeSensor:
    return RangeSensor(noise_m=noise * 0.5**0.5, noise_per_m=noise * 0.5**0.5 / typical)


def _likeliest(links: Links, fits: Floats) -> Floats:
    return fits[np.arange(len(fits)), log_likelihoods(links[:, None], fits).argmax(axis=1)]
