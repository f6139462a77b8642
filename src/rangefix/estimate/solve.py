"""The robust snapshot estimator, for a sensor that is known."""

import numpy as np

from rangefix.arrays import Floats, Ints, Texts
from rangefix.estimate.geometry import Geometry
from rangefix.estimate.links import Links
from rangefix.estimate.modes import Modes, consensus, refine_each, side_log_priors, weigh_modes
from rangefix.estimate.score import CORRUPTED_SCORE, corruption_scores
from rangefix.estimate.sensor import Sensor
from rangefix.estimate.solutions import Solutions
from rangefix.estimate.starts import Frame, mirror_starts
from rangefix.estimate.uncertainty import outer, protection_radii, whitened_jacobians

_SUSPECT_SCORE = 2.0
"""Above this, a search for outliers is worth its cost."""
_PLAUSIBLE_SHARE = 0.02
_RIVAL_SHARE = 0.05
_RIVAL_SIGMAS = 3.0
_NO_AGREEMENT = 'the readings agree on no position; check the anchors, and that units are metres'
_LINKS_A_BLOCK = 16_384
_LINKS_A_SEARCH = 1024


def solve(
    geometry: Geometry,
    readings: Floats,
    sensor: Sensor,
    sigmas: Floats | None = None,
    *,
    robust: bool = True,
) -> Solutions:
    """Locate every target from its row of (n, m) `readings`, with NaN for a missing link.

    `sigmas` is (n, m), and replaces the sensor's standard deviation where it is finite. Without
    `robust`, all links count in full however they score.
    """
    links = Links.of(geometry, readings, sensor, sigmas)
    solutions = Solutions.blank(*readings.shape, geometry.dimensions)
    frame = Frame.of(links)
    solutions.reasons[:] = _obstacles(links, frame)
    for rows in _blocks(np.flatnonzero(solutions.reasons == ''), links, _LINKS_A_BLOCK):
        _solve_block(solutions, rows, links[rows], frame.take(rows), geometry.side, robust)
    return solutions


def _solve_block(
    solutions: Solutions, rows: Ints, links: Links, frame: Frame, side: str, robust: bool
) -> None:
    # Fit all links, from both sides of the anchors, and score the better fit.
    fits = refine_each(links, mirror_starts(links, frame), robust=False)
    modes = weigh_modes(links, fits, side_log_priors(frame, fits, side), robust=False)
    scores = _scores(links, modes)
    width = solutions.rejected.shape[1]
    solutions.put(rows, _conclude(links, modes, scores, width))

    # Where the links disagree, look for the positions that most of them agree on.
    for suspects in _blocks(
        np.flatnonzero(robust & (scores > _SUSPECT_SCORE)), links, _LINKS_A_SEARCH
    ):
        doubted = links[suspects]
        found = consensus(doubted, fits[suspects])
        priors = side_log_priors(frame.take(suspects), found, side)
        modes = weigh_modes(doubted, found, priors, robust=True)
        solutions.put(rows[suspects], _conclude(doubted, modes, scores[suspects], width))
        meeting = (modes.inliers > 0.5).sum(axis=-1).max(axis=1)
        hopeless = (meeting < links.dimensions) & (scores[suspects] > CORRUPTED_SCORE)
        solutions.withdraw(rows[suspects[hopeless]], _NO_AGREEMENT)


def _blocks(rows: Ints, links: Links, links_a_block: int) -> list[Ints]:
    """Split `rows`, so that working arrays stay small whatever the number of targets."""
    size = max(links_a_block // max(links.heard.shape[1], 1), 1)
    return [rows[start : start + size] for start in range(0, len(rows), size)]


def _obstacles(links: Links, frame: Frame) -> Texts:
    """Say why each target cannot be located, or ''."""
    needed, counts = links.dimensions, links.counts
    reasons = np.full(len(links), '', dtype=object)
    shape = 'at one point' if needed == 2 else 'on one line'
    is_degenerate = frame.spreads[:, 1] <= 1e-6 * np.maximum(frame.spreads[:, -1], 1.0)
    reasons[is_degenerate] = f'the anchors heard are all {shape}'
    for count, heard in enumerate(('no anchor', 'only 1 anchor', 'only 2 anchors')[:needed]):
        reasons[counts == count] = f'{heard} heard; a {needed}-D position needs {needed}'
    return reasons


def _scores(links: Links, modes: Modes) -> Floats:
    positions = modes.positions[:, 0]
    misfit = links.misfit(positions)
    jacobians = whitened_jacobians(links, positions, misfit, modes.inliers[:, 0])
    leverages = np.einsum('nki,nki->nk', jacobians @ modes.covariances[:, 0], jacobians)
    return corruption_scores(misfit.residuals, leverages, links.counts, links.dimensions)


def _conclude(links: Links, modes: Modes, scores: Floats, width: int) -> Solutions:
    """Report the likeliest mode, with the others in its covariance."""
    positions, own, inliers = modes.positions[:, 0], modes.covariances[:, 0], modes.inliers[:, 0]
    corrupted = scores > CORRUPTED_SCORE
    # Any r links meet somewhere, so it takes one more to put the blame on the rest.
    is_confirmed = (inliers > 0.5).sum(axis=1) > links.dimensions
    is_guess = corrupted & ~is_confirmed

    distinct = modes.shares * (modes.separations > _RIVAL_SIGMAS)
    rival = np.arange(len(links)), distinct.argmax(axis=1)
    ambiguous = distinct.sum(axis=1) > np.where(is_guess, 0.0, _RIVAL_SHARE)

    shares = modes.shares * (modes.shares > _PLAUSIBLE_SHARE)
    shares[rival] = np.where(ambiguous, np.maximum(shares[rival], _RIVAL_SHARE), shares[rival])
    shares /= shares.sum(axis=1, keepdims=True)
    gaps = modes.positions - positions[:, None]
    covariances = np.einsum('nc,ncij->nij', shares, modes.covariances + outer(gaps))
    is_wrong = (np.einsum('nc,nck->nk', shares, modes.inliers) < 0.5) & (inliers < 0.5)

    misfit = links.misfit(positions)
    jacobians = whitened_jacobians(links, positions, misfit, inliers)
    radii = protection_radii(jacobians, own, (misfit.distances * links.heard).max(axis=1))
    return Solutions(
        positions=positions,
        covariances=covariances,
        mode_covariances=own,
        ambiguous=ambiguous,
        rivals=np.where(ambiguous[:, None], modes.positions[rival], np.nan),
        rival_covariances=np.where(ambiguous[:, None, None], modes.covariances[rival], np.nan),
        protection_radii=radii + (np.hypot(gaps[..., 0], gaps[..., 1]) * (shares > 0)).max(axis=1),
        weights=links.unpack(inliers, width),
        rejected=links.unpack(is_wrong & (corrupted & is_confirmed)[:, None], width),
        scores=scores,
        corrupted=corrupted,
        reasons=np.full(len(links), '', dtype=object),
    )
