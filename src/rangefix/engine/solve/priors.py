"""What is known of a track besides its readings: its odometer's habits, its depth, and its home."""

import numpy as np

from rangefix.arrays import Bools, Floats
from rangefix.engine.model import motion
from rangefix.engine.model.rows import steered
from rangefix.engine.solve.tracks import HOMEWARD, Tracks, blend, blended, turn_of

_HOMING_ROUNDS = 3.0
_HOME_SPEED = 0.05
"""As a share of the anchors' spread, in a round."""
_STEADY_DRIFT = 1e-4
"""In rad², over a journey as long as the distance to the anchors."""
_DRIFT_SHARE, _FASTEST_DRIFT = 1.0, 0.3
"""Of the agility that is put down to the heading; and the most, in the same unit as above."""
_SCALE_DRIFT = 0.1
"""Beside the heading's."""
_LURCH_ODDS = 0.1
_SCALE_SPREAD = 0.15
WILD_DEPTH_SIGMAS = 4.0
_DEPTH_SHARE = 0.02


def draw_home(tracks: Tracks, rounds: Floats | None, intervals: Floats) -> None:
    """RSSI says little far out, and little of speed, so a prior on both keeps a track in bounds.

    A new track has no `rounds`, and gets the whole prior. After that it is renewed bit by bit, and
    hardly at all for a position that is surely among the anchors.
    """
    r, covariances = tracks['ladder'].shape[1], tracks['covariances']
    moving = slice(2 * r)
    spreads = (tracks['roaming'] + 1e-6)[:, None] * np.ones(2 * r) / r**0.5
    spreads[:, r:] *= (_HOME_SPEED / intervals)[:, None]
    weights = np.ones(len(tracks)) if rounds is None else np.clip(rounds / _HOMING_ROUNDS, 1e-9, 1)
    variances = spreads**2 / weights[:, None]
    if rounds is not None:
        doubts = np.einsum('nii->n', tracks['covariance'][:, :r, :r])
        furthest = (tracks['mean'][:, :r] ** 2).sum(axis=1) + 4 * doubts
        outside = np.clip(furthest / (tracks['roaming'] + 1e-6) ** 2, 1e-3, 1.0)
        variances[:, :r] /= 2 * outside[:, None] ** 2
    priors = variances[:, None, None] * np.eye(2 * r)
    gains = np.linalg.solve(covariances[..., moving, moving] + priors, covariances[..., moving, :])
    pulls = (tracks['means'][..., None, moving] @ gains)[..., 0, :]
    tracks['means'] -= pulls
    sensitivity = tracks['sensitivity']
    sensitivity -= blended(tracks['weights'], gains).swapaxes(1, 2) @ sensitivity[:, moving]
    sensitivity[..., HOMEWARD] -= blended(tracks['weights'], pulls)
    covariances -= covariances[..., moving] @ gains
    tracks['odds'] -= weights * ((tracks['mean'][:, :r] / spreads[:, :r]) ** 2).sum(axis=1) / 2


def let_drift(
    tracks: Tracks, steering: Floats, seconds: Floats, agilities: Floats, chances: Floats
) -> None:
    """A heading that drifts looks like an acceleration, so each mode's agility says how fast."""
    turn, travel = turn_of(tracks), np.linalg.norm(steering[..., 0], axis=1)[:, None]
    journeys = travel / tracks['reach'][:, None]
    implied = _DRIFT_SHARE * agilities[..., 0] * seconds[:, None] ** 3 / (travel**2 + 1e-30)
    drifts = _STEADY_DRIFT * journeys + np.minimum(implied, _FASTEST_DRIFT * journeys)
    across = tracks['means'][..., turn][..., ::-1] * (-1, 1)
    shape = across[..., None] * across[..., None, :] + _SCALE_DRIFT * np.eye(2)
    tracks['covariances'][..., turn, turn] += drifts[..., None, None] * shape
    moved = travel[:, 0] > 0
    tracks['drift'][moved] = (blended(chances, drifts) / (travel[:, 0] + 1e-30))[moved]


def mind_scale(tracks: Tracks) -> None:
    """An odometer's scale is about 1, which can be put to use once its heading is roughly known."""
    turn, means, covariances = turn_of(tracks), tracks['means'], tracks['covariances']
    scales = np.linalg.norm(means[..., turn], axis=-1, keepdims=True) + 1e-9
    along = means[..., turn] / scales
    cross = (covariances[..., turn] @ along[..., None])[..., 0]
    variances = (cross[..., turn] * along).sum(axis=-1, keepdims=True) + 1e-30
    is_known = (
        np.einsum('njii->nj', covariances[..., turn, turn])[..., None] - variances < scales**2 / 4
    )
    gains = is_known * np.maximum(1 - _SCALE_SPREAD**2 / variances, 0.0) * cross / variances
    means += gains * (1 - scales)
    covariances -= gains[..., None] * cross[..., None, :]


def shake(tracks: Tracks, gains: Floats, intervals: Floats) -> None:
    """Allow for (n, 2, 2) velocities that odometers have gained, and their targets may not have.

    The first of each is known to be false, so the motion is learned anew. The second may be.
    """
    r, speeds = tracks['ladder'].shape[1], np.arange(2) + tracks['ladder'].shape[1]
    means, weights, is_jolt = tracks['means'], tracks['weights'], gains[:, 0].any(axis=1)
    is_darting = np.arange(weights.shape[1]) == weights.shape[1] + motion.DARTING
    means[:, is_darting], tracks['covariances'][:, is_darting] = (
        tracks['mean'][:, None],
        tracks['covariance'][:, None],
    )
    means[..., r : 2 * r] -= (steered(gains[:, :1], r) @ means[..., turn_of(tracks), None])[..., 0]
    squares = (gains**2).sum(axis=-1)
    tracks['covariances'][..., speeds, speeds] += (squares[:, :1] + squares[:, 1:] * is_darting)[
        ..., None
    ] / 2
    weights += _LURCH_ODDS * is_darting
    weights[is_jolt] = motion.entry_shares(r) * (np.arange(weights.shape[1]) != motion.STILL) + 1e-9
    weights /= weights.sum(axis=1, keepdims=True)
    units = motion.unit_agilities(tracks['blur'], tracks['reach'], intervals)
    first = np.log(motion.FIRST_AGILITY * units)
    tracks['ladder'][is_jolt] = np.maximum(tracks['ladder'], first[:, None] - 3)[is_jolt]
    tracks['age'][is_jolt] = tracks['practice'][is_jolt] = 2.0
    tracks['habits'][is_jolt] = motion.entry_shares(r)
    blend(tracks)


def with_height(means: Floats, covariances: Floats, heights: Floats, variances: Floats) -> Floats:
    """Correct (..., s) states in place by their measured z, and return its log density.

    A height that is wild, or NaN, changes nothing.
    """
    spreads = covariances[..., 2, 2] + variances
    errors = heights - means[..., 2]
    is_tame = errors**2 < WILD_DEPTH_SIGMAS**2 * spreads
    errors, spreads = np.where(is_tame, errors, 0.0), np.where(is_tame, spreads, np.inf)
    gains = covariances[..., 2] / spreads[..., None]
    means += gains * errors[..., None]
    covariances -= gains[..., None] * covariances[..., None, 2, :]
    densities = -(errors**2 / spreads + np.log(spreads / np.nan_to_num(variances, nan=1.0))) / 2
    return np.maximum(densities, -(WILD_DEPTH_SIGMAS**2) / 2)


def depth_doubts(blurs: Floats, reaches: Floats) -> Floats:
    """A depth states no variance, so it gets a range's, or that of a share of the distance."""
    return np.minimum(blurs, _DEPTH_SHARE * reaches) ** 2


def follows(tracks: Tracks, heights: Floats) -> Bools:
    """Say which tracks are at their measured heights."""
    spreads = tracks['covariance'][:, 2, 2] + depth_doubts(tracks['blur'], tracks['reach'])
    return (heights - tracks['mean'][:, 2]) ** 2 < WILD_DEPTH_SIGMAS**2 * spreads


def heed_heights(tracks: Tracks, heights: Floats, variances: Floats) -> None:
    variances = (variances + depth_doubts(tracks['blur'], tracks['reach']))[:, None]
    cross = tracks['covariance'][..., 2]
    spreads = cross[:, 2] + variances[:, 0]
    is_tame = (heights - tracks['mean'][:, 2]) ** 2 < WILD_DEPTH_SIGMAS**2 * spreads
    gains = cross / np.where(is_tame, spreads, np.inf)[:, None]
    tracks['sensitivity'] -= gains[..., None] * tracks['sensitivity'][:, None, 2]
    evidence = with_height(tracks['means'], tracks['covariances'], heights[:, None], variances)
    weights = tracks['weights'] * np.exp(evidence)
    tracks['odds'] += np.log(totals := weights.sum(axis=1))
    tracks['weights'] = weights / totals[:, None]
    blend(tracks)
