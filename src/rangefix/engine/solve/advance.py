"""How a span of readings carries tracks forward: predict, correct, and let the modes compete."""

from typing import NamedTuple

import numpy as np

from rangefix.arrays import Bools, Floats
from rangefix.engine.model import motion
from rangefix.engine.model.calibration import FIRST_BIAS, OFFSET, SCALE
from rangefix.engine.model.faults import chance_of_bad_next, swelling
from rangefix.engine.model.radio import Radio
from rangefix.engine.model.rows import Rows, steered
from rangefix.engine.solve.curvature import allow_for_curvature, off_the_pole
from rangefix.engine.solve.priors import draw_home, let_drift, mind_scale
from rangefix.engine.solve.span import Fit, Span, fit_span
from rangefix.engine.solve.tracks import (
    Tracks,
    blend,
    blended,
    first_error,
    is_steered,
    lasting_errors,
    places_at,
    set_reach,
    skew,
    turn_of,
)

_MOST_PASSES = 6
_FITS_TO_VOUCH = 4.0
_FURTHEST_STRAY = 2.0
"""No gap makes a track less sure than this many times its distance from its far ends."""


class _Leg(NamedTuple):
    """From each track's time to the end of its span."""

    seconds: Floats
    steering: Floats
    """(n, r, 2) the travel for each unit of turn; (n, r, 0) without odometry."""
    own_link: Bools
    """(n, M, links) which link each reading is on."""
    kept: Floats
    """(n, 1) how much of a lasting error is left."""
    fading: Floats
    """(n, M) how much of it is left since each reading."""
    swollen: Floats
    """(n, links) the variance towards which each lasting error is renewed."""


def advance(
    tracks: Tracks,
    rows: Rows,
    heard: Bools,
    used: Bools,
    intervals: Floats,
    radio: Radio,
    is_start: bool = False,
) -> None:
    """Bring each track up to the last of its (n, M) `rows`, of which only the `used` may move it.

    `intervals` is the length of each target's round.
    """
    rounds = np.maximum(rows['time'].max(axis=1) - tracks['time'], 0.0) / intervals
    units = motion.unit_agilities(tracks['blur'], tracks['reach'], intervals)
    memories = motion.memories(tracks['ladder'], tracks['blur'], intervals)
    chances = _switch_modes(tracks, motion.chance_of_switching(rounds * (not is_start), memories))
    agilities = motion.agilities(tracks['ladder'], tracks['practice'], units)
    most = (_FURTHEST_STRAY * tracks['reach']) ** 2 / ((rounds + 1) * intervals) ** 3
    agilities = np.minimum(agilities, most[:, None, None])
    _brake(tracks, rounds * intervals)
    if radio.is_rssi:
        draw_home(tracks, None if is_start else rounds, intervals)
    if radio.is_rssi and not is_start:
        r = agilities.shape[-1]
        rows = off_the_pole(rows, tracks['mean'][:, :r], tracks['covariance'][:, :r, :r], radio)
    span, leg = _span(tracks, rows, used, agilities, chances, intervals, radio)
    if leg.steering.size:
        let_drift(tracks, leg.steering, leg.seconds, agilities, chances)

    fit = fit_span(span, radio, _MOST_PASSES)
    gains, evidence = _correct(tracks, span, fit, leg, chances, radio)
    if leg.steering.size:
        mind_scale(tracks)

    evidence += span.log_chances
    tracks['odds'] += (total := np.logaddexp.reduce(evidence, axis=1))
    tracks['weights'] = weights = np.exp(np.maximum(evidence - total[:, None], -60.0))
    blend(tracks)

    distances = blended(weights, fit.distances)
    _follow_sensitivity(tracks, fit, gains, distances, leg, radio)
    _record_links(tracks, fit, leg.own_link & heard[..., None])
    tracks['ladder'] = motion.slid(
        tracks['ladder'], weights, tracks['practice'], rounds, memories, units
    )
    tracks['habits'] = motion.habituated(tracks['habits'], weights, rounds, memories)
    tracks['agility'] = blended(0.8 * weights + 0.2 * chances, agilities)
    _follow_energy(tracks, rounds, intervals, is_start)
    tracks['time'] += leg.seconds
    tracks['odometer'] += leg.steering[:, :2, :1].sum(axis=-1)
    tracks['age'] += (lived := np.minimum(rounds, 1.0))
    tracks['practice'] += lived / memories
    set_reach(tracks, 0.7 * tracks['reach'] + 0.3 * distances.mean(axis=1), radio)


def _switch_modes(tracks: Tracks, switching: Floats) -> Floats:
    """Mix into each mode those that enter it, and return each mode's chance."""
    r, means, covariances = tracks['ladder'].shape[1], tracks['means'], tracks['covariances']
    share = switching[:, None]
    entering = share * tracks['habits']
    chances = (1 - share) * tracks['weights'] + entering
    newcomers, apart = (entering / chances)[..., None], tracks['mean'][:, None] - means
    change = tracks['covariance'][:, None] - covariances
    change += ((1 - newcomers) * apart)[..., None] * apart[..., None, :]
    covariances += newcomers[..., None] * change
    means += newcomers * apart
    speed, still = slice(r, 2 * r), motion.STILL
    means[:, still, speed] = covariances[:, still, speed] = covariances[:, still, :, speed] = 0.0
    return chances


def _brake(tracks: Tracks, seconds: Floats) -> None:
    r = tracks['ladder'].shape[1]
    speed, kept = slice(r, 2 * r), np.exp(-tracks['braking'] * seconds[:, None])[:, None]
    tracks['means'][..., speed] *= kept
    tracks['covariances'][..., speed] *= kept[..., None, :]
    tracks['covariances'][..., speed, :] *= kept[..., None]


def _follow_energy(tracks: Tracks, rounds: Floats, intervals: Floats, is_start: bool) -> None:
    r = tracks['ladder'].shape[1]
    squares = (
        tracks['mean'][:, r : 2 * r] ** 2 + np.einsum('nii->ni', tracks['covariance'])[:, r : 2 * r]
    )
    squares[:, :2] = squares[:, :2].mean(axis=1, keepdims=True)
    share = 1.0 if is_start else (rounds / (rounds + np.minimum(tracks['age'] + 1, 20.0)))[:, None]
    tracks['energy'] += share * (squares - tracks['energy'])
    tracks['braking'] = motion.braking(tracks['ladder'], tracks['energy'], intervals)


def _span(
    tracks: Tracks,
    rows: Rows,
    used: Bools,
    agilities: Floats,
    chances: Floats,
    intervals: Floats,
    radio: Radio,
) -> tuple[Span, _Leg]:
    r, each = agilities.shape[-1], np.arange(len(tracks))[:, None]
    lags = rows['time'] - tracks['time'][:, None]
    if lags.min() < 0:  # a late reading is one taken now, from a far end that moved along
        is_late, rows = (lags < 0)[..., None], rows.copy()
        rows['place'] += is_late * (tracks['mean'][:, None, :r] - places_at(tracks, rows))
        rows['odometer'] = np.where(is_late, tracks['odometer'][:, None], rows['odometer'])
        slopes = radio.sensor.slope(tracks['reach'])[:, None]
        rows['stated'] += slopes**2 * skew(tracks, np.maximum(-lags, 0.0))
        lags = np.maximum(lags, 0.0)

    steering: Floats = np.empty((*rows.shape, r, 0))
    if is_steered(tracks):
        steering = steered(rows['odometer'] - tracks['odometer'][:, None], r)
    own_link = rows['link'][..., None] == np.arange(tracks['bad'].shape[1])
    swollen = 1 + swelling(lasting_errors(tracks, radio)) / radio.noise.lasting_share
    lives = lags / (radio.noise.lifetime * intervals)[:, None]
    left = np.exp(-lives)
    renewed = np.exp(-np.abs(lives[:, None] - lives[..., None])) - left[:, None] * left[..., None]
    renewed *= own_link * swollen[:, None] @ own_link.swapaxes(1, 2)
    span = Span(
        rows,
        used,
        lags,
        chance_of_bad_next(tracks['bad'][each, rows['link']]),
        tracks['means'],
        tracks['covariances'],
        agilities,
        np.log(chances),
        own_link * left[..., None],
        renewed,
        steering,
        _vouched(tracks)[each, rows['link']],
    )
    last = each[:, 0], lags.argmax(axis=1)
    fading = np.exp(lives - lives[last][:, None])
    return span, _Leg(lags[last], steering[last], own_link, left[last][:, None], fading, swollen)


def _vouched(tracks: Tracks) -> Floats:
    """Return how surely each link would be at fault, were it to stop fitting its track."""
    is_bad = tracks['bad'] > 0.5
    sound = (~is_bad & (tracks['excess'] > 0)).sum(axis=1)
    is_placed = (sound >= tracks['ladder'].shape[1]) & (sound > is_bad.sum(axis=1))
    return np.minimum(tracks['fits'] / _FITS_TO_VOUCH, is_placed[:, None])


def _correct(
    tracks: Tracks, span: Span, fit: Fit, leg: _Leg, chances: Floats, radio: Radio
) -> tuple[Floats, Floats]:
    """Move each mode to the span's end. Return the (n, J, M, s) gains, and the modes' evidence."""
    r, end, kept = span.agilities.shape[-1], leg.seconds[:, None], leg.kept
    place, speed, errors = slice(r), slice(r, 2 * r), slice(first_error(tracks), None)
    means, covariances = motion.carried(span.means, span.covariances, end, span.agilities)
    cross = fit.covaried  # of each reading with the state, which is carried to the end alike
    if leg.steering.size:
        turn, steering = turn_of(tracks), leg.steering[:, None].swapaxes(-1, -2)
        for states in means[..., None, :], cross, covariances, covariances.swapaxes(-1, -2):
            states[..., place] += states[..., turn] @ steering
    means[..., errors] *= kept[..., None]
    covariances[..., errors] *= kept[..., None, None]
    covariances[..., errors, :] *= kept[..., None, None]
    variances = np.einsum('...ii->...i', covariances)
    variances[..., errors] += ((1 - kept**2) * leg.swollen)[:, None]
    tracks['foreseen'] = blended(chances, means[..., place])
    tracks['foreseen_variance'] = (chances * variances[..., place].sum(axis=-1)).sum(axis=1) / r

    agile = fit.design[..., place] * span.agilities[:, :, None]
    cross[..., place] += end[..., None, None] * cross[..., speed]
    cross[..., place] += agile * motion.wander(span.lags, end)[:, None, :, None]
    cross[..., speed] += agile * (span.lags**2 / 2)[:, None, :, None]
    cross[..., errors] *= kept[..., None, None]
    renewed = np.where(leg.own_link, leg.fading[..., None], 0.0) - span.remembered * kept[..., None]
    cross[..., errors] += fit.lasting[..., None] * (renewed * leg.swollen[:, None])[:, None]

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
    tracks: Tracks, fit: Fit, gains: Floats, distances: Floats, leg: _Leg, radio: Radio
) -> None:
    r, weights, sensitivity = tracks['ladder'].shape[1], tracks['weights'], tracks['sensitivity']
    sensitivity[:, r : 2 * r] *= 1 - weights[:, motion.STILL, None, None]
    effects = -radio.sign * (blended(weights, fit.design) @ sensitivity)
    effects[..., SCALE] += distances * (not radio.is_rssi)
    effects[..., OFFSET] += 1.0
    effects[..., FIRST_BIAS:] += leg.own_link
    sensitivity[:, :r] += leg.seconds[:, None, None] * sensitivity[:, r : 2 * r]
    if leg.steering.size:
        sensitivity[:, :r] += leg.steering @ sensitivity[:, turn_of(tracks)]
    sensitivity[:, first_error(tracks) :] *= leg.kept[..., None]
    sensitivity += radio.sign * (blended(weights, gains).swapaxes(1, 2) @ effects)


def _record_links(tracks: Tracks, fit: Fit, own_link: Bools) -> None:
    """Note how each link's latest readings fared."""
    sizes = np.abs(fit.errors) / np.sqrt(fit.doubts + fit.white + fit.lasting**2)
    verdicts = blended(tracks['weights'], np.stack([fit.good, fit.bad, sizes], axis=-1))
    counts = own_link.sum(axis=1)
    good, bad, size = (verdicts.swapaxes(1, 2) @ own_link).swapaxes(0, 1) / np.maximum(counts, 1)
    is_heard, before = counts > 0, tracks['excess']
    np.copyto(tracks['good'], good, where=is_heard)
    np.copyto(tracks['bad'], bad, where=is_heard)
    fitting = ((tracks['good'] > 0.5) & (before > 0)).sum(axis=1, keepdims=True)
    tracks['fits'] += good * (fitting > tracks['ladder'].shape[1])
    size = np.maximum(size, 0.5)
    np.copyto(before, np.sqrt(np.where(before > 0, before, size) * size), where=is_heard)
