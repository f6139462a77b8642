"""Targets that an anchor on the move has heard: a start, the fit, its rivals and the verdict."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rangefix.arrays import Bools, Floats, Ints
from rangefix.engine.judge.anchor_faults import AnchorFault, wrong_for_most
from rangefix.engine.learn.noise_level import student_factor
from rangefix.engine.model.geometry import Geometry
from rangefix.engine.model.radio import Radio
from rangefix.engine.solve.snapshot.modes import side_log_priors
from rangefix.engine.solve.snapshot.solutions import Solutions
from rangefix.engine.solve.snapshot.starts import Frame
from rangefix.engine.solve.snapshot.uncertainty import long_axes, outer
from rangefix.engine.static.channel import SHARED_MULTIPATH
from rangefix.engine.static.passes import Errors, PassFit, Step, squared_sigmas
from rangefix.engine.static.sites import Sites
from rangefix.engine.static.start import on_side, passes_of, started, wrong_unit
from rangefix.engine.stream.readings import NOBODY, Readings
from rangefix.settings import Settings

_RIVAL_SIGMAS = 3.0
_TURNS = {2: (np.pi,), 3: (np.pi, np.pi / 3, -np.pi / 3)}
"""By how much a position is turned about the anchors' long axis, to look for a rival."""
_UNNOTICED_SIGMAS, _NOISE_SIGMAS = 6.0, 3.0
_NO_POSITIONS = 'its anchors report no position at the time of its readings: check their clocks'


class Survey(NamedTuple):
    solutions: Solutions
    """Blank for the targets that no moving anchor heard."""
    radio: Radio | None = None
    """What was learned, if any target was placed."""
    faults: tuple[AnchorFault, ...] = ()


def survey(
    sites: Sites,
    geometry: Geometry,
    heights: Floats,
    readings: Readings,
    radio: Radio,
    settings: Settings,
) -> Survey:
    """Place the targets, whose z is in `heights` or NaN, from one kind of `readings`."""
    solutions = Solutions.blank(len(heights), len(sites.ids), geometry.dimensions)
    heard = np.unique(readings.target[sites.moves(readings.anchor)])
    solutions.reasons[heard] = _NO_POSITIONS
    readings = readings[np.isin(readings.target, heard) & (readings.anchor != NOBODY)]
    readings = readings[np.isfinite(sites.at(readings.anchor, readings.time).unseen)]
    targets = np.unique(readings.target[sites.moves(readings.anchor)])
    if not len(targets):
        return Survey(solutions)
    passes = passes_of(sites, geometry, heights, readings[np.isin(readings.target, targets)])
    if hint := wrong_unit(geometry, passes, radio):
        solutions.reasons[targets] = hint
        return Survey(solutions)
    fit, frame, is_straight = started(geometry, passes, radio, settings)

    fit, step = fit.settled(Errors(0.5, 1.0, float(np.ptp(passes.time)) / 10 + 1e-3))
    fit, step = fit.settled(fit.hypotheses(step.errors.total)[0][0].errors)
    rivals, margins = _rivals(fit, step, frame, is_straight, geometry.side)
    if (is_beaten := margins.min(axis=0) < -1).any():
        better = rivals[margins.argmin(axis=0), np.arange(len(targets))]
        positions = np.where(is_beaten[:, None], better, fit.positions)
        fit, step = replace(fit, positions=positions).settled(step.errors)
        rivals, margins = _rivals(fit, step, frame, is_straight, geometry.side)
    steps, shares = fit.hypotheses(step.errors.total)
    found, radio = _concluded(fit, steps, shares, len(sites.ids))
    _admit_rivals(found, rivals, margins < 1)
    faults = _judge(found, fit, steps[0], sites)

    noises = np.bincount(passes.target, np.abs(1 / fit.gains)) / np.bincount(passes.target)
    is_point = frame.sizes < noises * steps[0].errors.white ** 0.5 * (not radio.is_rssi) + 1e-6
    found.withdraw(np.flatnonzero(is_point), 'the anchors heard are all at one point')
    is_scarce = np.bincount(passes.target, fit.good) < geometry.dimensions
    found.withdraw(np.flatnonzero(is_scarce), 'too few of its readings agree on a position')
    solutions.put(targets, found)
    return Survey(solutions, radio if found.fixed.any() else None, faults)


def _rivals(
    fit: PassFit, step: Step, frame: Frame, is_straight: Bools, side: str
) -> tuple[Floats, Floats]:
    """Return (c, n, r) other best fits, and how much worse they are. Under 1, it may be chance.

    Noise in the reported places bends a straight track, and so favours either side at random.
    """
    local = np.einsum('ni,nij->nj', fit.positions - frame.centres, frame.axes)
    chance = 6 * (1 + np.sqrt(np.bincount(fit.passes.target, fit.good)))
    rivals, margins = [], []
    for angle in _TURNS[local.shape[1]]:
        across = (local[:, 0] + 1j * local[:, 1]) * np.exp(1j * angle)
        turned = local.copy()
        turned[:, 0], turned[:, 1] = across.real, local[:, 1] if angle == np.pi else across.imag
        starts = on_side(frame.centres + np.einsum('nij,nj->ni', frame.axes, turned), frame, side)
        other, last = replace(fit, positions=starts, offsets=0 * fit.offsets).settled(
            step.errors, reweigh=False
        )
        gaps = other.positions - fit.positions
        apart = squared_sigmas(gaps, _with_calibration(fit, step))
        is_allowed = (on_side(other.positions, frame, side) == other.positions).all(axis=1)
        is_allowed &= side_log_priors(frame, other.positions[:, None], side)[:, 0] == 0
        rivals.append(np.where(is_straight[:, None], starts, other.positions))
        # The targets share what the calibration's prior holds against the rivals.
        excess = last.costs - step.costs
        margin = (
            excess + (2 * (step.evidence - last.evidence) - excess.sum()) / len(gaps)
        ) / chance
        margin += squared_sigmas(last.moves, last.covariances) / chance  # if it never settled
        margin[~is_allowed | (apart < _RIVAL_SIGMAS**2)] = np.inf
        margins.append(np.where(is_straight, 0.0, margin))
    return np.array(rivals), np.array(margins)


def _with_calibration(fit: PassFit, step: Step) -> Floats:
    """Return the covariances with the doubt about the calibration.

    What one anchor's links have in common, such as a change in the water, no number of targets
    averages away. So the doubt is that which a single one would leave.
    """
    sharing = np.bincount(fit.passes.anchor[fit.passes.firsts]).max()
    sharing = min(sharing, len(fit.positions))
    doubt = fit.calibration(step.information / sharing, step.pull / sharing)[0].covariance
    return step.covariances + step.shifts.swapaxes(1, 2) @ doubt @ step.shifts


def _concluded(
    fit: PassFit, steps: list[Step], shares: Floats, anchor_count: int
) -> tuple[Solutions, Radio]:
    passes, best, (n, r) = fit.passes, steps[0], fit.positions.shape
    found = Solutions.blank(n, anchor_count, r)
    moves = np.array([step.moves for step in steps])
    mean = np.tensordot(shares, moves, 1)
    each = np.array([_with_calibration(fit, step) for step in steps]) + outer(moves - mean)
    covariances = np.tensordot(shares, each, 1) * student_factor(best.freedom)
    lasting = float(np.mean(best.lasting**2))
    metres = np.bincount(passes.target) / np.bincount(passes.target, fit.gains**2 + 1e-30)
    shared = SHARED_MULTIPATH * lasting * metres
    covariances += np.multiply.outer(shared, np.eye(r))
    found.positions[:] = fit.after(best._replace(moves=mean)).positions
    found.covariances[:] = found.mode_covariances[:] = (
        covariances + covariances.swapaxes(1, 2)
    ) / 2

    # The largest shift that a constant error on one leg can cause without being noticed.
    targets, pulls = passes.target[passes.firsts], best.products[:, r + 1]
    shifts = (best.covariances[targets] @ pulls[:, :r, None])[..., 0]
    checked = np.maximum(pulls[:, r + 1] - (shifts * pulls[:, :r]).sum(axis=1), 1e-30)
    faults = np.zeros(n)
    np.maximum.at(faults, targets, np.hypot(shifts[:, 0], shifts[:, 1]) / np.sqrt(checked))
    faults = np.minimum(_UNNOTICED_SIGMAS * faults, 2 * fit.reaches)
    found.protection_radii[:] = faults + _NOISE_SIGMAS * long_axes(found.covariances)

    noise, total = fit.radio.noise, float(best.errors.white) + lasting
    noise = replace(noise, variance=noise.variance * total, growth=noise.growth * total)
    errors = shares @ [step.calibration.errors for step in steps]
    calibration = best.calibration._replace(errors=errors)
    return found, replace(fit.radio, calibration=calibration, noise=noise)


def _admit_rivals(found: Solutions, rivals: Floats, is_plausible: Bools) -> None:
    gaps = (rivals - found.positions) * is_plausible[..., None]
    found.ambiguous[:] = is_plausible.any(axis=0)
    found.covariances[:] += outer(gaps).sum(axis=0) / 2
    found.protection_radii[:] += np.hypot(gaps[..., 0], gaps[..., 1]).max(axis=0)


def _judge(found: Solutions, fit: PassFit, step: Step, sites: Sites) -> tuple[AnchorFault, ...]:
    """List the targets that have a link which is wrong, unless its anchor may be to blame."""
    passes, (n, m) = fit.passes, found.weights.shape
    links: Ints = passes.target * m + passes.anchor
    counts, good, sizes = (
        np.bincount(links, values, n * m).reshape(n, m)
        for values in (None, fit.good, np.abs(step.residuals))
    )
    found.weights[:] = good / np.maximum(counts, 1)
    # A receiver that jumped unnoticed was right before, or after.
    is_wrong = found.weights < np.where(sites.moves(np.arange(m)), 0.05, 0.5)
    is_wrong &= (counts > 0) & ((counts > 0).sum(axis=1, keepdims=True) > 1)
    is_excused = wrong_for_most(is_wrong, counts > 0)
    faults = tuple(AnchorFault(anchor, None) for anchor in np.flatnonzero(is_excused).tolist())
    is_excused[[anchor for anchor, voyage in sites.voyages.items() if voyage.jumps.any()]] = True
    found.rejected[:] = is_wrong & ~is_excused
    found.corrupted[:] = found.rejected.any(axis=1)
    is_scored = found.rejected | (found.weights > 0.95)
    found.scores[:] = (sizes / np.maximum(counts, 1) * is_scored).max(axis=1)
    return faults
