"""A track is one account of where a target is.

A target has more than one while its readings leave a choice. Each holds all that came before as a
Gaussian for each mode of motion, over the state that `Span` describes.
"""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rangefix.arrays import Bools, Floats, Ints
from rangefix.engine.model import faults, motion
from rangefix.engine.model.calibration import FIRST_BIAS, OFFSET, SCALE
from rangefix.engine.model.radio import Radio
from rangefix.engine.model.rows import Rows, steered
from rangefix.engine.model.sensor import blurs

Tracks = NDArray[Any]
"""Records of `track_type`."""

_STATE_AXES = {
    'mean': (1,),
    'means': (2,),
    'covariance': (1, 2),
    'covariances': (2, 3),
    'sensitivity': (1,),
}
_UNKNOWN_TURN = 0.5  # the variance of the cosine of any angle
_FIRST_BAD = 0.05
HOMEWARD = SCALE
"""RSSI has no scale, so that column of its sensitivity holds how far a track was drawn home."""


@cache
def track_type(dimensions: int, links: int, has_turn: bool) -> 'np.dtype[Any]':
    modes, size = len(motion.rungs(dimensions)), 2 * dimensions + 1 + 2 * has_turn + links
    return np.dtype(
        [
            ('target', int),
            ('serial', int),
            ('odds', float),  # as a log, against the target's likeliest track
            ('time', float),
            ('age', float),  # in rounds
            ('practice', float),  # the same, in memories
            ('reach', float),  # how far away its far ends are
            ('blur', float),  # the noise of a reading, as a length
            ('roaming', float),  # how far from the anchors' centre targets usually are
            ('odometer', float, (2,)),
            ('drift', float),  # the variance that its turn gains for each metre
            ('ladder', float, (dimensions,)),
            ('agility', float, (dimensions,)),  # to coast with
            ('energy', float, (dimensions,)),  # the usual square of its velocity
            ('braking', float, (dimensions,)),
            ('weights', float, (modes,)),
            ('habits', float, (modes,)),  # the chance of entering each mode
            ('means', float, (modes, size)),
            ('covariances', float, (modes, size, size)),
            ('mean', float, (size,)),  # over the modes
            ('covariance', float, (size, size)),
            # How far the mean is off for each unit of error in the calibration, with a bias for
            # each link (Friedland, 1969).
            ('sensitivity', float, (size, FIRST_BIAS + links)),
            ('foreseen', float, (dimensions,)),  # the position before the latest readings
            ('foreseen_variance', float),
            ('bad', float, (links,)),  # the chance that each link is in a spell of gross errors
            ('good', float, (links,)),  # the chance that its latest reading fitted
            ('fits', float, (links,)),  # how often it has, with links to spare that fitted too
            ('excess', float, (links,)),  # the recent size of its errors, in standard deviations
        ]
    )


def blank_tracks(count: int, dimensions: int, links: int, has_turn: bool = False) -> Tracks:
    tracks = np.zeros(count, track_type(dimensions, links, has_turn))
    tracks['weights'] = tracks['habits'] = motion.entry_shares(dimensions)
    tracks['bad'], tracks['good'] = _FIRST_BAD, 1.0
    entries = np.arange(2 * dimensions + 1, tracks['mean'].shape[1])
    variances = np.where(entries < first_error(tracks), _UNKNOWN_TURN, 1.0)
    tracks['covariances'][..., entries, entries] = tracks['covariance'][..., entries, entries] = (
        variances
    )
    return tracks


def raw(tracks: Tracks) -> NDArray[Any]:
    """View the tracks as plain bytes, which numpy copies three times as fast as records."""
    return tracks.view(f'V{tracks.itemsize}')


def picked(tracks: Tracks, chosen: Ints) -> Tracks:
    return raw(tracks).take(chosen).view(tracks.dtype)


def first_error(tracks: Tracks) -> int:
    """Return where the links' lasting errors begin in the state."""
    return tracks['mean'].shape[1] - tracks['bad'].shape[1]


def turn_of(tracks: Tracks) -> slice:
    return slice(2 * tracks['ladder'].shape[1] + 1, first_error(tracks))


def is_steered(tracks: Tracks) -> bool:
    return first_error(tracks) > 2 * tracks['ladder'].shape[1] + 1


def enlarged(tracks: Tracks, links: int, has_turn: bool) -> Tracks:
    """Return the tracks with room for more links, or for a turn."""
    wider = blank_tracks(len(tracks), tracks['ladder'].shape[1], links, has_turn)
    size, first = tracks['mean'].shape[1], first_error(tracks)
    moved = np.r_[:first, first_error(wider) + np.arange(size - first)]
    for name in tracks.dtype.names or ():
        axes = [np.arange(length) for length in tracks[name].shape]
        for axis in _STATE_AXES.get(name, ()):
            axes[axis] = moved
        wider[name][np.ix_(*axes)] = tracks[name]
    return wider


def forget_link(tracks: Tracks, chosen: Bools, link: int) -> None:
    """Make a link ready for another far end."""
    _forget(tracks, chosen, first_error(tracks) + link, 1.0)
    tracks['sensitivity'][chosen, :, FIRST_BIAS + link] = 0.0
    tracks['bad'][chosen, link] = _FIRST_BAD
    tracks['excess'][chosen, link] = tracks['fits'][chosen, link] = 0.0


def forget_turn(tracks: Tracks, chosen: Bools) -> None:
    for entry in range(turn_of(tracks).start, first_error(tracks)):
        _forget(tracks, chosen, entry, _UNKNOWN_TURN)


def _forget(tracks: Tracks, chosen: Bools, entry: int, variance: float) -> None:
    for means, covariances in ('mean', 'covariance'), ('means', 'covariances'):
        tracks[means][chosen, ..., entry] = 0.0
        tracks[covariances][chosen, ..., entry] = tracks[covariances][chosen, ..., entry, :] = 0.0
        tracks[covariances][chosen, ..., entry, entry] = variance
    tracks['sensitivity'][chosen, entry] = 0.0


def recalibrate(tracks: Tracks, ends: Ints, change: Floats) -> None:
    """Move tracks whose links have these far `ends`, for a change in the calibration."""
    changes = np.append(change, 0.0)[entries(ends, len(change))]
    shifts = (tracks['sensitivity'] @ changes[..., None])[..., 0]
    tracks['mean'] -= shifts
    tracks['means'] -= shifts[:, None]


def entries(ends: Ints, size: int) -> Ints:
    """Return the calibration's entry for each column of a sensitivity; `size` where it has none."""
    numbers = np.empty((len(ends), FIRST_BIAS + ends.shape[1]), dtype=int)
    numbers[:, :FIRST_BIAS] = SCALE, OFFSET
    numbers[:, FIRST_BIAS:] = np.minimum(FIRST_BIAS + ends, size)
    return numbers


def coasted(
    tracks: Tracks,
    times: Floats | float,
    odometers: Floats | None = None,
    rates: Floats | None = None,
) -> tuple[Floats, Floats]:
    """Return the positions and velocities at later times, and their covariances.

    Tracks with odometry need the (n, 2) points that their odometers have reached, and the rates.
    """
    r, size = tracks['ladder'].shape[1], first_error(tracks)
    seconds = np.maximum(times - tracks['time'], 0.0)
    means, slowing = tracks['mean'][:, :size].copy(), tracks['braking'] * seconds[:, None] + 1e-12
    means[:, r : 2 * r] *= -np.expm1(-slowing) / slowing
    means, covariances = motion.carried(
        means, tracks['covariance'][:, :size, :size], seconds, tracks['agility']
    )
    if odometers is not None and rates is not None and is_steered(tracks):
        turn, steps = turn_of(tracks), odometers - tracks['odometer']
        steering = np.hstack([steered(steps, r), steered(rates, r)]).swapaxes(1, 2)
        covariances[:, turn, turn] += (tracks['drift'] * np.hypot(*steps.T) / 2)[
            :, None, None
        ] * np.eye(2)
        for states in means[:, None], covariances, covariances.swapaxes(1, 2):
            states[..., : 2 * r] += states[..., turn] @ steering
    return means[:, : 2 * r], covariances[:, : 2 * r, : 2 * r]


def places_at(tracks: Tracks, rows: Rows) -> Floats:
    """Return where the tracks were at the times of their (n, M) recent rows."""
    r, mean = tracks['ladder'].shape[1], tracks['mean'][:, None]
    lags = rows['time'] - tracks['time'][:, None]
    places = mean[..., :r] + mean[..., r : 2 * r] * lags[..., None]
    if is_steered(tracks):
        steering = steered(rows['odometer'] - tracks['odometer'][:, None], r)
        places += (steering @ mean[..., turn_of(tracks), None])[..., 0]
    return places


def lasting_errors(tracks: Tracks, radio: Radio) -> Floats:
    """Return each link's lasting error, in standard deviations of a good reading."""
    return tracks['mean'][:, first_error(tracks) :] * radio.noise.lasting_share**0.5


def suspicions(tracks: Tracks, radio: Radio) -> tuple[Floats, Floats]:
    """Return the chance that each link is grossly wrong, at once or by degrees, and how many σ."""
    return faults.with_creep(tracks['bad'], tracks['excess'], lasting_errors(tracks, radio))


def set_reach(tracks: Tracks, reaches: Floats, radio: Radio) -> None:
    tracks['reach'], tracks['blur'] = reaches, blurs(radio.sensor, reaches)


def skew(tracks: Tracks, seconds: Floats) -> Floats:
    """Return the variance, along any link, of how far each track moves in its (n, k) `seconds`."""
    r = tracks['ladder'].shape[1]
    speeds = np.einsum('nii->n', tracks['covariance'][:, r : 2 * r, r : 2 * r])[:, None] / r
    return seconds**2 * (speeds + tracks['agility'][:, :1] * seconds / 3)


def blend(tracks: Tracks) -> None:
    """Bring `mean` and `covariance` up to date with the modes."""
    weights = tracks['weights']
    tracks['mean'] = mean = blended(weights, tracks['means'])
    apart = tracks['means'] - mean[:, None]
    between = (apart * weights[..., None]).swapaxes(1, 2) @ apart
    tracks['covariance'] = blended(weights, tracks['covariances']) + between


def blended(weights: Floats, by_mode: Floats) -> Floats:
    shape = by_mode.shape
    return (weights[:, None] @ by_mode.reshape(*shape[:2], -1)).reshape(shape[0], *shape[2:])
