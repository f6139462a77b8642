"""A stretch is a few dozen readings of one target in a row, with a path of its own."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rangefix.arrays import Floats
from rangefix.engine.model import faults
from rangefix.engine.model.radio import Noise, Radio
from rangefix.engine.model.rows import Rows, distances_to, row_type, steered
from rangefix.engine.model.sensor import blurs
from rangefix.engine.solve.span import Span

Stretches = NDArray[Any]
"""Records of `stretch_type`."""


@cache
def stretch_type(dimensions: int, length: int) -> 'np.dtype[Any]':
    return np.dtype(
        [
            ('rows', row_type(dimensions), (length,)),
            ('heard', bool, (length,)),
            ('interval', float),
            # These two are the same in every account, or their evidence could not be compared.
            ('worth', float),
            ('leeway', float),
            ('tracked_agility', float, (dimensions,)),
            ('boost', float),  # the log of the stretch's own agility over that
            ('path', float, (length, dimensions)),
            ('inflation', float, (length,)),  # each reading's weight, as a variance over the white
            ('excess', float, (length,)),
            ('good', float, (length,)),
            ('swelling', float, (length,)),  # of its link's lasting error
        ]
    )


def as_spans(stretches: Stretches, radio: Radio) -> tuple[Span, Floats, faults.Weights]:
    """Return the stretches as spans of whose start only the neighbourhood is known."""
    rows, heard, path = stretches['rows'], stretches['heard'], stretches['path']
    count, length, r = path.shape
    lags = rows['time'] - rows['time'][:, :1]
    durations = lags.max(axis=1) + stretches['interval']
    sigmas, widths = radio.sensor.sigma(distances_to(rows, path)), stretches['leeway']

    steps = rows['odometer'] - rows['odometer'][:, :1]
    turns = 2 * bool(steps.any())
    speeds = (path[:, -1] - path[:, 0]) / durations[:, None] * ~steps.any(axis=(1, 2))[:, None]
    means = np.hstack([path[:, 0], speeds, np.zeros((count, 1 + turns))])
    others = np.tile([radio.own_offset, *[1.0] * turns], (count, 1))
    spreads = np.column_stack([*[widths] * r, *[widths / durations] * r, others])
    same_link = rows['end'][:, None] == rows['end'][..., None]
    fellows = same_link & heard[:, None] & ~np.eye(length, dtype=bool)
    wrong = (fellows @ (1 - stretches['good'])[..., None])[..., 0]
    swollen = np.sqrt(1 + stretches['swelling'] / radio.noise.lasting_share)
    remembered = np.exp(-np.minimum(lifetimes_apart(lags, stretches, radio), 50.0))
    span = Span(
        rows,
        heard,
        lags,
        0.003 + 0.9 * (wrong / (fellows.sum(axis=-1) + 0.3)) ** 2,
        means[:, None],
        (spreads[..., None] ** 2 * np.eye(spreads.shape[1]))[:, None],
        (stretches['tracked_agility'] * np.exp(stretches['boost'])[:, None])[:, None],
        np.zeros((count, 1)),
        np.zeros((count, length, 0)),
        same_link * remembered * swollen[:, None] * swollen[..., None],
        steered(steps, r)[..., :turns],
        np.zeros(heard.shape),
    )
    white = (1 - radio.noise.lasting_share) * sigmas**2 + rows['stated']
    weights = faults.Weights(
        (white * stretches['inflation'])[:, None], stretches['excess'][:, None]
    )
    return span, path[:, None], weights


def excesses(rows: Rows, distances: Floats, radio: Radio) -> Floats:
    """Return by how many σ each reading is too long for its distance."""
    errors = rows['value'] - radio.biases(rows['end']) - radio.sensor.expected(distances)
    return radio.sign * errors / radio.sensor.sigma(distances)


def lifetimes_apart(lags: Floats, stretches: Stretches, radio: Radio) -> Floats:
    """Return the time between any two readings, in lifetimes of the lasting errors."""
    lifetimes = radio.noise.lifetime * stretches['interval']
    return np.abs(lags[:, None] - lags[..., None]) / lifetimes[:, None, None]


def leeways(stretches: Stretches, radio: Radio) -> Floats:
    """Return how far a round may move each path: about as far as circles pass for straight."""
    distances = distances_to(stretches['rows'], stretches['path'])
    return 2 * np.sqrt((distances * blurs(radio.sensor, distances)).mean(axis=1))


def worths(stretches: Stretches, noise: Noise) -> Floats:
    """Stretches of one target at about one time or place share their lasting errors."""
    middle = np.arange(len(stretches)), stretches['heard'].sum(axis=1) // 2
    rows, places = stretches['rows'][middle], stretches['path'][middle]
    in_time = np.abs(rows['time'] - rows['time'][:, None]) / (
        noise.lifetime * stretches['interval']
    )
    apart = ((places[:, None] - places) ** 2).sum(axis=-1)
    in_space = apart / (0.1 * np.median(distances_to(rows, places))) ** 2
    alike = np.exp(-np.minimum(in_time, in_space)) * (rows['target'][:, None] == rows['target'])
    shared = noise.lasting_share / (noise.lasting_share + (1 - noise.lasting_share) / 4)
    return 1 / (1 + shared * (alike.sum(axis=1) - 1))
