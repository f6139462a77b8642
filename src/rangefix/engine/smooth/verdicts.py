"""Reads fixes off a fitted path: the status, an honest covariance, and whom to blame."""

import numpy as np

from rangefix.arrays import Bools, Floats, Ints
from rangefix.engine.judge import tracks as judge
from rangefix.engine.judge.units import is_misfit
from rangefix.engine.model.calibration import FIRST_BIAS
from rangefix.engine.smooth.fit import Fit, paired
from rangefix.engine.smooth.journal import STATUSES, Entries, Journal
from rangefix.engine.smooth.legs import nearest
from rangefix.engine.solve.snapshot.uncertainty import long_axes, outer
from rangefix.engine.solve.tracks import GROSS_SIGMAS
from rangefix.engine.stream.aids.aiding import KNOWN_HEADING
from rangefix.engine.stream.tracker import Tracker
from rangefix.fix import Status
from rangefix.limits import MAX_ANCHORS

_OK, _AMBIGUOUS, _COASTING = map(STATUSES.index, (Status.OK, Status.AMBIGUOUS, Status.COASTING))
_RIVAL, _UNFIT, _MISFIT, _SHARED = range(1, 5)
_VAGUE = 0.15
"""Where the causal run had no fix, one this unsure beside its reach is not worth having."""


def revise(causal: Entries, clock: Floats, fit: Fit, tracker: Tracker, journal: Journal) -> Entries:
    """Return the entries at these moments with hindsight."""
    legs, r, geometry = fit.legs, fit.course.dimensions, tracker.geometry
    entries = causal.copy()
    _place(entries, clock, fit, geometry.centre, geometry.height or 0.0)
    covariances = entries['covariance']

    # Each link's nearest reading speaks for it.
    near, windows_away = _nearest_readings(clock, fit, tracker.links.window_for(legs.intervals))
    in_use = (windows_away < 0.5) & legs.notes['used'][near]
    fitting, line = in_use & (fit.good[near] > 0.5), fit.line
    entries['links'] = (windows_away < 0.5).sum(axis=1)
    _blame(entries, fit, near, windows_away < judge.VERDICT_WINDOWS / 2, journal)
    jacobians = line.gradients[near] * (fitting / np.sqrt(line.total[near]))[..., None]
    radii = judge.guarded_radii(jacobians, covariances, (line.distances[near] * in_use).max(axis=1))

    # A rival that hindsight does not rule out keeps the room that the causal fix made for it.
    is_settled = legs.notes['settled'][nearest(legs.note_clock, clock)]
    is_settled |= np.isfinite(entries['yaw']) & legs.notes['settled'].any()  # by odometry
    is_open = ~is_settled & (causal['status'] != _OK)
    gaps = (causal['position'] - entries['position'])[:, :r]
    was_placed = np.isfinite(gaps[:, 0])
    covariances[is_open] = (causal['covariance'] + outer(gaps))[is_open]
    radii[is_open] = (causal['protection_radius'] + np.hypot(gaps[:, 0], gaps[:, 1]))[is_open]
    doubts = _RIVAL * (is_open & (causal['status'] == _AMBIGUOUS))
    entries['yaw'][doubts > 0] = entries['yaw_variance'][doubts > 0] = np.nan

    agreeing, against = fitting.sum(axis=1), (in_use & ~fitting).sum(axis=1)
    is_unfit = (against > 0) & ((against >= agreeing) | (agreeing < r))
    misses = (fit.sizes**2 * line.total / fit.radio.sensor.slope(line.distances) ** 2)[near]
    shifts = (
        is_unfit
        * (misses * (in_use & ~fitting)).sum(axis=1)
        / np.maximum(against + agreeing, 1) ** 2
    )
    covariances += shifts[:, None, None] * np.eye(r)
    doubts[is_unfit], radio = _UNFIT, fit.radio
    if not (radio.is_rssi or tracker._aiding.moorings) and is_misfit(
        geometry.size, radio.noise.variance**0.5, radio.calibration.errors[FIRST_BIAS:]
    ):
        doubts[:] = _MISFIT
    doubts *= in_use.any(axis=1)

    reasons = np.array([journal.reasons[text] for text in judge.REASONS])
    needed = np.where(np.isfinite(windows_away).sum(axis=1) < r, 1, r)
    entries['status'] = np.where(doubts, _AMBIGUOUS, np.where(agreeing < needed, _COASTING, _OK))
    entries['reason'], axes = reasons[doubts], long_axes(covariances)
    entries['protection_radius'] = np.maximum(radii, judge.PROTECTION_SIGMAS * axes)
    is_worth = was_placed | (axes < _VAGUE * fit.start.reaches[nearest(fit.course.knots, clock)])
    return np.where(is_worth & (causal['reason'] != reasons[_SHARED]), entries, causal)


def _place(entries: Entries, clock: Floats, fit: Fit, centre: Floats, height: float) -> None:
    """Fill in the positions, the velocities and the headings, with their covariances."""
    legs, r, d = fit.legs, fit.course.dimensions, fit.course.size
    pairs, spreads = fit.moving()
    shifts = paired(fit.shifts[:, :d])
    spreads = judge.MARGIN * spreads + shifts @ shifts.swapaxes(1, 2)
    gap, weights, spare = fit.course.bridge(clock)
    weights = weights.reshape(len(gap), 2 * r, 2 * d)
    means = (weights @ pairs[gap, :, None])[..., 0]
    covariances: Floats = weights @ spreads[gap] @ weights.swapaxes(1, 2)
    np.einsum('nii->ni', covariances)[...] += judge.MARGIN * spare.reshape(len(gap), -1)
    covariances, intervals = (
        judge.well_conditioned(covariances),
        legs.intervals[legs.which(clock), None],
    )

    entries['position'][:, 2] = legs.heights.at(clock) if legs.heights else height
    entries['position'][:, :r], entries['covariance'] = (
        means[:, :r] + centre,
        covariances[:, :r, :r],
    )
    entries['velocity'] = np.pad(means[:, r:] / intervals, ((0, 0), (0, 3 - r)))
    entries['velocity_covariance'] = covariances[:, r:, r:] / intervals[..., None] ** 2
    if legs.reckoning:
        turns, turn = fit.states[:, d - 2 : d] @ [1, 1j], slice(d - 2, d)
        across = np.column_stack([-turns.imag, turns.real]) / (np.abs(turns) ** 2 + 1e-12)[:, None]
        own = np.concatenate([spreads[:, turn, turn], spreads[-1:, -2:, -2:]])
        variances = np.interp(
            clock, fit.course.knots, np.einsum('ni,nij,nj->n', across, own, across)
        )
        turns = np.interp(clock, fit.course.knots, turns)
        yaws = np.angle(turns * np.exp(1j * legs.reckoning.yaw(clock)))
        is_known = (variances < KNOWN_HEADING**2) & (np.abs(turns) > 0.5) & np.isfinite(yaws)
        entries['yaw'], entries['yaw_variance'] = np.where(is_known, [yaws, variances], np.nan)


def _nearest_readings(clock: Floats, fit: Fit, windows: Floats) -> tuple[Ints, Floats]:
    """Return each link's nearest reading to each fix, and how many of its windows away that is."""
    legs, links = fit.legs, fit.rows['link']
    heard, leg = legs.note_clock, legs.which(clock)[:, None]
    by_link = (np.flatnonzero(links == link) for link in np.unique(links))
    near = np.column_stack([own[nearest(heard[own], clock)] for own in by_link])
    away = np.abs(heard[near] - clock[:, None]) * (legs.intervals / windows)[leg]
    return near, np.where(legs.which(heard[near]) == leg, away, np.inf)


def _blame(entries: Entries, fit: Fit, near: Ints, is_recent: Bools, journal: Journal) -> None:
    """A spell that is ever beyond doubt counts from its first doubtful reading to its last.

    One that runs on until its anchor is discounted was the anchor's fault all along.
    """
    used, stuck, ends = fit.legs.notes['used'], fit.legs.notes['stuck'], fit.rows['end']
    bad = np.maximum(fit.bad, np.minimum(fit.line.lasting - GROSS_SIGMAS, 1.0))
    excess = np.maximum(fit.sizes, fit.line.lasting)
    doubted = (bad > judge.DOUBTING_ODDS) | stuck
    accused = (bad > judge.ACCUSING_ODDS) & (excess > judge.ACCUSING_SIGMAS) | stuck
    spell = fit.spells.numbered(doubted)
    is_wrong = (np.bincount(spell, accused) > 1) & (np.bincount(spell, ~used & ~stuck) == 0)
    wrong = is_wrong[spell][near] & is_recent

    sizes = (bad * excess + (1 - bad) * np.minimum(excess, 2.0)) * used
    entries['score'] = (sizes[near] * is_recent).max(axis=1)
    # One bad link between two nodes does not say which of them is at fault.
    entries['corrupted'] = (wrong * np.where(ends[near] < MAX_ANCHORS, 1.0, 0.5)).sum(axis=1) >= 1
    ids = dict(enumerate(fit.radio.anchor_ids)) | dict(enumerate(journal.targets, MAX_ANCHORS))
    entries['rejected'] = journal.rejections[()]
    for row in np.flatnonzero(wrong.any(axis=1)):
        rejected = tuple(ids[end] for end in ends[near[row, wrong[row]]].tolist())
        entries['rejected'][row] = journal.rejections[rejected]
