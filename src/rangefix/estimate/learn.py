"""The range sensor, learned from the residuals of all targets."""

from dataclasses import replace

import numpy as np

from rangefix.arrays import Floats, Ints
from rangefix.estimate.batched import middle
from rangefix.estimate.calibration import Calibration, calibrate
from rangefix.estimate.geometry import Geometry
from rangefix.estimate.links import Links
from rangefix.estimate.modes import log_likelihoods
from rangefix.estimate.noise_level import USUAL_NOISE, cautious_level, level_posterior, trimmed_fits
from rangefix.estimate.refine import refine
from rangefix.estimate.sensor import RangeSensor
from rangefix.estimate.starts import Frame, mirror_starts

FEWEST_TO_CALIBRATE = 24
"""Spare links below which only the level of the noise is learned."""

_SPARE_LINKS_SAMPLED = 1500
_SPARE_LINKS_SEARCHED = 40
_PLAIN_STEPS = 5
_FIT_TO = 0.05
"""The noise assumed for the first fits, as a share of the layout's size."""


def learn_range_sensor(
    geometry: Geometry,
    ranges: Floats,
    sigmas: Floats | None = None,
    *,
    noise: float | None = None,
    common: bool = True,
) -> RangeSensor:
    """Learn the noise, scale and offset from (n, m) ranges, with NaN for a missing link.

    Links with a finite entry in `sigmas` keep that noise, and `noise` pins it for the rest. Without
    `common`, the scale and offset stay nominal. The fewer the links, the more cautious the result.
    """
    spare = np.isfinite(ranges).sum(axis=1) - geometry.dimensions
    rows = spread_sample(spare, _SPARE_LINKS_SAMPLED)
    if not len(rows):
        return RangeSensor(noise_m=noise or USUAL_NOISE * max(geometry.size, 0.1))
    sampled_sigmas = None if sigmas is None else sigmas[rows]
    links = Links.of(geometry.take(rows), ranges[rows], RangeSensor(noise_m=1.0), sampled_sigmas)
    frame = Frame.of(links)

    # Start from a noise as large as the layout, half of which grows with distance.
    typical = max(middle(links.readings[links.heard > 0]), 1e-3)
    size = max(middle(frame.sizes), 0.3 * typical)
    least = least_noise(size)
    unweighed = replace(links, given_sigmas=None, sensor=RangeSensor(noise_m=_FIT_TO * size))
    is_ample = spare[rows].sum() >= FEWEST_TO_CALIBRATE
    plain = plain_fits(unweighed, frame, 1 if is_ample else _PLAIN_STEPS)

    searched = spread_sample(spare[rows], _SPARE_LINKS_SEARCHED)
    few = unweighed.take(searched)
    trimmed = trimmed_fits(few, plain[searched], 1 if is_ample else _PLAIN_STEPS)
    if noise is None:
        vague = replace(few, sensor=_half_growing(size, typical))
        level = cautious_level(*level_posterior(vague, trimmed, least / size))
        sensor = _half_growing(level * size, typical)
    else:
        sensor = RangeSensor(noise_m=noise)
    if not is_ample:
        return sensor

    positions = np.asfortranarray(plain[:, 0])
    likeliest = log_likelihoods(replace(few, sensor=sensor), trimmed).argmax(axis=1)
    positions[searched] = trimmed[np.arange(len(few)), likeliest]
    start = Calibration(sensor, np.zeros(ranges.shape[1]))
    floor = None if noise else least
    return calibrate(links, positions, start, least_noise=floor, common=common).sensor


def plain_fits(links: Links, frame: Frame, steps: int = _PLAIN_STEPS) -> Floats:
    """Return (n, 1, r) least-squares fits, good enough to measure the residuals by."""
    starts, has_mirror = mirror_starts(links, frame)
    if not has_mirror.any():
        return refine(links, starts[:, :1], most_steps=steps)
    fits = refine(links, starts, most_steps=_PLAIN_STEPS)
    each, flat = links.for_each(fits)
    costs = (each.misfit(flat).residuals ** 2).sum(axis=1).reshape(-1, 2)
    return fits[np.arange(len(fits)), costs.argmin(axis=1), None]


def least_noise(size: float) -> float:
    """Return the noise granted even to exact ranges: a millimetre, or less in a tiny layout."""
    return min(1e-3, 1e-4 * size)


def spread_sample(spare: Ints, wanted: int) -> Ints:
    """Choose targets evenly from those with `spare` links, to hold about `wanted` of them."""
    rows = np.flatnonzero(spare > 0)
    count = max(int(np.ceil(len(rows) * wanted / max(spare[rows].sum(), 1))), 3)
    return rows if count >= len(rows) else rows[np.arange(count) * len(rows) // count]


def _half_growing(noise: float, typical: float) -> RangeSensor:
    return RangeSensor(noise_m=noise * 0.5**0.5, noise_per_m=noise * 0.5**0.5 / typical)
