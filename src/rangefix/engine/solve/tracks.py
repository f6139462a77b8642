"""Tracks, and how a span of readings carries them forward.

A track is one account of where a target is. A target has more than one while its readings leave
a choice. Each holds all that came before as a Gaussian for each mode of motion.
"""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rangefix.arrays import Bools, Floats, Ints
from rangefix.engine.model import motion
from rangefix.engine.model.calibration import FIRST_BIAS, OFFSET, SCALE
from rangefix.engine.model.faults import chance_of_bad_next, swelling
from rangefix.engine.model.radio import Radio
from rangefix.engine.model.rows import Rows
from rangefix.engine.solve.curvature import allow_for_curvature
from rangefix.engine.solve.span import Fit, Span, fit_span

Tracks = NDArray[Any]
"""Records of `track_type`."""

_MOST_PASSES = 6
_FIRST_BAD = 0.05
_GROSS_SIGMAS = 5.0

_HOMING_ROUNDS = 6.0
_HOME_SPEED = 0.03
"""As a share of the anchors' spread, in a round."""
_RESOLUTION = 0.02
"""Motion is measured against the noise, or this share of the distance if that is less."""
_FURTHEST_STRAY = 2.0
"""No gap makes a track less sure than this many times its distance from its far ends."""


@cache
def track_type(dimensions: int, links: int) -> np.dtype[Any]:
    modes, size = len(motion.rungs(dimensions)), 2 * dimensions + 1 + links
    return np.dtype(
        [
            ('target', int),
            ('serial', int),
            ('odds', float),  # as a log, against the target's likeliest track
            ('time', float),
            ('age', float),  # in rounds
            ('reach', float),  # how far away its far ends are
            ('grain', float),  # the length that its motion is measured against
            ('roaming', float),  # how far from the anchors' centre targets usually are
            ('ladder', float, (dimensions,)),
            ('agility', float, (dimensions,)),  # to coast with
            ('weights', float, (modes,)),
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
            ('excess', float, (links,)),  # the recent size of its errors, in standard deviations
        ]
    )


def blank_tracks(count: int, dimensions: int, links: int) -> Tracks:
    tracks = np.zeros(count, track_type(dimensions, links))
    tracks['weights'] = motion.entry_shares(dimensions)
    tracks['bad'], tracks['good'] = _FIRST_BAD, 1.0
    errors = np.arange(2 * dimensions + 1, 2 * dimensions + 1 + links)
    tracks['covariances'][..., errors, errors] = tracks['covariance'][..., errors, errors] = 1.0
    return tracks


def with_links(tracks: Tracks, links: int) -> Tracks:
    """Return the tracks with room for more links."""
    wider = blank_tracks(len(tracks), tracks['ladder'].shape[1], links)
    for name in tracks.dtype.names or ():
        wider[name][tuple(map(slice, tracks[name].shape))] = tracks[name]
    return wider


def forget_link(tracks: Tracks, chosen: Bools, link: int) -> None:
    """Make a link ready for another far end."""
    entry = 2 * tracks['ladder'].shape[1] + 1 + link
    for means, covariances in ('mean', 'covariance'), ('means', 'covariances'):
        tracks[means][chosen, ..., entry] = 0.0
        tracks[covariances][chosen, ..., entry] = tracks[covariances][chosen, ..., entry, :] = 0.0
        tracks[covariances][chosen, ..., entry, entry] = 1.0
    tracks['sensitivity'][chosen, :, FIRST_BIAS + link] = tracks['sensitivity'][chosen, entry] = 0.0
    tracks['bad'][chosen, link], tracks['excess'][chosen, link] = _FIRST_BAD, 0.0


def recalibrate(tracks: Tracks, ends: Ints, change: Floats) -> None:
    """Move tracks whose links have these far `ends`, for a change in the calibration."""
    shifts = (
        tracks['sensitivity'] @ np.append(change, 0.0)[entries(ends, len(change))][..., None]
    )[..., 0]
    tracks['mean'] -= shifts
    tracks['means'] -= shifts[:, None]


def entries(ends: Ints, size: int) -> Ints:
    """Return the calibration's entry for each column of a sensitivity; `size` where it has none."""
    numbers = np.empty((len(ends), FIRST_BIAS + ends.shape[1]), dtype=int)
    numbers[:, :FIRST_BIAS], numbers[:, FIRST_BIAS:] = (
        (SCALE, OFFSET),
        np.minimum(FIRST_BIAS + ends, size),
    )
    return numbers


def coasted(tracks: Tracks, times: Floats | float) -> tuple[Floats, Floats]:
    """Return the positions and velocities at other times, and their covariances."""
    size = 2 * tracks['ladder'].shape[1]
    return motion.carried(
        tracks['mean'][:, :size],
        tracks['covariance'][:, :size, :size],
        np.maximum(times - tracks['time'], 0.0),
        tracks['agility'],
    )


def places_at(tracks: Tracks, rows: Rows) -> Floats:
    """Return where the tracks were at the times of their (n, M) recent rows."""
    r, mean = tracks['ladder'].shape[1], tracks['mean'][:, None]
    return (
        mean[..., :r] + mean[..., r : 2 * r] * (rows['time'] - tracks['time'][:, None])[..., None]
    )


def lasting_errors(tracks: Tracks, radio: Radio) -> Floats:
    """Return each link's lasting error, in standard deviations of a good reading."""
    return tracks['mean'][:, 2 * tracks['ladder'].shape[1] + 1 :] * radio.noise.lasting_share**0.5


def suspicions(tracks: Tracks, radio: Radio) -> tuple[Floats, Floats]:
    """Return the chance that each link is grossly wrong, at once or by degrees, and how many σ."""
    sizes = lasting_errors(tracks, radio)
    return np.maximum(tracks['bad'], np.minimum(sizes - _GROSS_SIGMAS, 1.0)), np.maximum(
        tracks['excess'], sizes
    )


def grains(radio: Radio, reaches: Floats) -> Floats:
    noises = radio.sensor.sigma(reaches) / np.abs(radio.sensor.slope(reaches))
    return np.minimum(noises, _RESOLUTION * reaches)


def advance(
    tracks: Tracks,
    rows: Rows,
    heard: Bools,
    used: Bools,
    intervals: Floats,
    radio: Radio,
    switching: bool = True,
) -> None:
    """Bring each track up to the last of its (n, M) `rows`, of which only the `used` may move it.

    `intervals` is the length of each target's round.
    """
    r, links = tracks['ladder'].shape[1], tracks['bad'].shape[1]
    lags = rows['time'] - tracks['time'][:, None]
    seconds = np.maximum(lags.max(axis=1), 0.0)
    rounds, units = seconds / intervals, tracks['grain'] ** 2 / intervals**3

    # Predict: let the target change its mode, and each link's lasting error fade.
    chances = _switch_modes(tracks, rounds * switching, units)
    agilities = motion.agilities(tracks['ladder'], tracks['age'], units)
    most = (_FURTHEST_STRAY * tracks['reach']) ** 2 / (seconds + intervals) ** 3
    agilities = np.minimum(agilities, most[:, None, None])
    rate = (1 / (radio.noise.lifetime * intervals))[:, None]
    ahead = np.maximum(lags, 0.0)
    left, own_link = np.exp(-rate * ahead), rows['link'][..., None] == np.arange(links)
    renewed = np.exp(-rate[..., None] * np.abs(ahead[:, None] - ahead[..., None]))
    renewed -= left[:, None] * left[..., None]
    renewed *= rows['link'][:, None] == rows['link'][..., None]
    each = np.arange(len(tracks))[:, None]
    swollen = 1 + swelling(lasting_errors(tracks, radio)) / radio.noise.lasting_share
    renewed *= swollen[each, rows['link']][..., None]
    if radio.is_rssi:
        _draw_home(
            tracks, rounds / _HOMING_ROUNDS if switching else np.ones(len(rounds)), intervals
        )
        rows = rows.copy()  # an uncertain position keeps off the logarithm's pole
        rows['drop_squared'] += np.einsum('nii->n', tracks['covariance'][:, :r, :r])[:, None] / r
    span = Span(
        rows,
        used,
        ahead,
        chance_of_bad_next(tracks['bad'][each, rows['link']]),
        tracks['means'],
        tracks['covariances'],
        agilities,
        np.log(chances),
        own_link * left[..., None],
        renewed,
    )
    if lags.min() < 0:  # a late reading reaches the present through the velocity
        late = np.minimum(lags, 0.0)[..., None]
        span = span._replace(rows=rows.copy())
        span.rows['place'] -= late * tracks['mean'][:, None, r : 2 * r]
        span.rows['stated'] += radio.sensor.slope(tracks['reach'])[:, None] ** 2 * skew(
            tracks, -late[..., 0]
        )

    # Correct, and let the modes compete.
    fit = fit_span(span, radio, _MOST_PASSES)
    kept = np.exp(-rate * seconds[:, None])
    gains, evidence = _correct(
        tracks, span, fit, seconds, own_link, kept, rate, radio, chances, swollen
    )
    evidence += span.log_chances
    tracks['odds'] += (total := np.logaddexp.reduce(evidence, axis=1))
    tracks['weights'] = weights = np.exp(np.maximum(evidence - total[:, None], -60.0))
    blend(tracks)

    distances = _blended(weights, fit.distances)
    _follow_sensitivity(tracks, fit, gains, distances, own_link, seconds, kept, radio)
    _record_links(tracks, fit, own_link & heard[..., None])
    tracks['ladder'] = motion.slid(tracks['ladder'], weights, tracks['age'], rounds, units)
    tracks['agility'] = _blended(0.8 * weights + 0.2 * chances, agilities)
    tracks['time'] += seconds
    tracks['age'] += np.minimum(rounds, 1.0)
    tracks['reach'] += 0.3 * (distances.mean(axis=1) - tracks['reach'])
    tracks['grain'] = grains(radio, tracks['reach'])


def skew(tracks: Tracks, seconds: Floats) -> Floats:
    """Return the variance, along any link, of how far each track moves in its (n, k) `seconds`."""
    r = tracks['ladder'].shape[1]
    speeds = np.einsum('nii->n', tracks['covariance'][:, r : 2 * r, r : 2 * r])[:, None] / r
    return seconds**2 * (speeds + tracks['agility'][:, :1] * seconds / 3)


def blend(tracks: Tracks) -> None:
    """Bring `mean` and `covariance` up to date with the modes."""
    weights = tracks['weights']
    tracks['mean'] = mean = _blended(weights, tracks['means'])
    apart = tracks['means'] - mean[:, None]
    between = (apart * weights[..., None]).swapaxes(1, 2) @ apart
    tracks['covariance'] = _blended(weights, tracks['covariances']) + between


def _switch_modes(tracks: Tracks, rounds: Floats, units: Floats) -> Floats:
    """Mix into each mode those that enter it, and return each mode's chance."""
    r, means, covariances = tracks['ladder'].shape[1], tracks['means'], tracks['covariances']
    share = motion.chance_of_switching(rounds, motion.memories(tracks['ladder'], units))[:, None]
    entering = share * motion.entry_shares(r)
    chances = (1 - share) * tracks['weights'] + entering
    newcomers, apart = (entering / chances)[..., None], tracks['mean'][:, None] - means
    change = tracks['covariance'][:, None] - covariances
    change += ((1 - newcomers) * apart)[..., None] * apart[..., None, :]
    covariances += newcomers[..., None] * change
    means += newcomers * apart
    speed, still = slice(r, 2 * r), motion.STILL
    means[:, still, speed] = covariances[:, still, speed] = covariances[:, still, :, speed] = 0.0
    return chances


def _draw_home(tracks: Tracks, weights: Floats, intervals: Floats) -> None:
    """RSSI says little far out, and little of speed, so a prior on both keeps a track in bounds."""
    r, covariances = tracks['ladder'].shape[1], tracks['covariances']
    moving = slice(2 * r)
    spreads = (tracks['roaming'] + 1e-6)[:, None] * np.ones(2 * r) / r**0.5
    spreads[:, r:] *= (_HOME_SPEED / intervals)[:, None]
    weights = np.clip(weights, 1e-9, 1.0)
    priors = (spreads**2 / weights[:, None])[:, None, None] * np.eye(2 * r)
    gains = np.linalg.solve(covariances[..., moving, moving] + priors, covariances[..., moving, :])
    tracks['means'] -= (tracks['means'][..., None, moving] @ gains)[..., 0, :]
    covariances -= covariances[..., moving] @ gains
    tracks['odds'] -= weights * ((tracks['mean'][:, :r] / spreads[:, :r]) ** 2).sum(axis=1) / 2


def _correct(
    tracks: Tracks,
    span: Span,
    fit: Fit,
    seconds: Floats,
    own_link: Bools,
    kept: Floats,
    rate: Floats,
    radio: Radio,
    chances: Floats,
    swollen: Floats,
) -> tuple[Floats, Floats]:
    """Move each mode to the span's end. Return the (n, J, M, s) gains, and the modes' evidence."""
    r, end = span.agilities.shape[-1], seconds[:, None]
    place, speed, errors = slice(r), slice(r, 2 * r), slice(2 * r + 1, None)
    means, covariances = motion.carried(span.means, span.covariances, end, span.agilities)
    means[..., errors] *= kept[..., None]
    covariances[..., errors] *= kept[..., None, None]
    covariances[..., errors, :] *= kept[..., None, None]
    variances = np.einsum('...ii->...i', covariances)
    variances[..., errors] += ((1 - kept**2) * swollen)[:, None]
    tracks['foreseen'] = _blended(chances, means[..., place])
    tracks['foreseen_variance'] = (chances * variances[..., place].sum(axis=-1)).sum(axis=1) / r

    # How each reading varies with the state at the end.
    cross, agile = fit.covaried, fit.design[..., place] * span.agilities[:, :, None]
    cross[..., place] += end[..., None, None] * cross[..., speed]
    cross[..., place] += agile * motion.wander(span.lags, end)[:, None, :, None]
    cross[..., speed] += agile * (span.lags**2 / 2)[:, None, :, None]
    cross[..., errors] *= kept[..., None, None]
    fading = np.exp(rate * (span.lags - end))[..., None]
    renewed = np.where(own_link, fading, 0.0) - span.remembered * kept[..., None]
    cross[..., errors] += fit.lasting[..., None] * (renewed * swollen[:, None])[:, None]

    whitened = fit.whitener @ cross
    means += (fit.pulls[..., None, :] @ cross)[..., 0, :]
    variances *= 1 + 1e-12  # against rounding
    covariances -= np.ascontiguousarray(whitened.swapaxes(-1, -2)) @ whitened
    gains = fit.whitener.swapaxes(-1, -2) @ whitened
    evidence = fit.evidence
    if not radio.is_rssi:
        evidence = evidence + allow_for_curvature(means, covariances, span, fit, gains)
    tracks['means'], tracks['covariances'] = means, (covariances + covariances.swapaxes(-1, -2)) / 2
    return gains, evidence


def _follow_sensitivity(
    tracks: Tracks,
    fit: Fit,
    gains: Floats,
    distances: Floats,
    own_link: Bools,
    seconds: Floats,
    kept: Floats,
    radio: Radio,
) -> None:
    r, weights, sensitivity = tracks['ladder'].shape[1], tracks['weights'], tracks['sensitivity']
    sensitivity[:, r : 2 * r] *= 1 - weights[:, motion.STILL, None, None]
    effects = -radio.sign * (_blended(weights, fit.design) @ sensitivity)
    effects[..., SCALE] += distances
    effects[..., OFFSET] += 1.0
    effects[..., FIRST_BIAS:] += own_link
    sensitivity[:, :r] += seconds[:, None, None] * sensitivity[:, r : 2 * r]
    sensitivity[:, 2 * r + 1 :] *= kept[..., None]
    sensitivity += radio.sign * (_blended(weights, gains).swapaxes(1, 2) @ effects)


def _record_links(tracks: Tracks, fit: Fit, own_link: Bools) -> None:
    """Note how each link's latest readings fared."""
    sizes = np.abs(fit.errors) / np.sqrt(fit.doubts + fit.white + fit.lasting**2)
    verdicts = _blended(tracks['weights'], np.stack([fit.good, fit.bad, sizes], axis=-1))
    counts = own_link.sum(axis=1)
    good, bad, size = (verdicts.swapaxes(1, 2) @ own_link).swapaxes(0, 1) / np.maximum(counts, 1)
    is_heard, before = counts > 0, tracks['excess']
    np.copyto(tracks['good'], good, where=is_heard)
    np.copyto(tracks['bad'], bad, where=is_heard)
    size = np.maximum(size, 0.5)
    np.copyto(before, np.sqrt(np.where(before > 0, before, size) * size), where=is_heard)


def _blended(weights: Floats, by_mode: Floats) -> Floats:
    shape = by_mode.shape
    return (weights[:, None] @ by_mode.reshape(*shape[:2], -1)).reshape(shape[0], *shape[2:])
