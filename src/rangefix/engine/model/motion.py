"""How targets move, with no scale of its own.

Acceleration is white noise, whose density is the target's agility. Each target runs several modes
side by side (Blom and Bar-Shalom, 1988): lying still, a calmer and a livelier rung of a ladder,
darting off, and swerving, which lies midway between the last two. The ladder slides towards the
modes that predict better, so it fits a drifting buoy and a speedboat alike. In 3-D the vertical has
a ladder of its own. A target also forms habits: it is likelier to enter a mode that it often uses.

Time is counted in the target's rounds, and length in the noise. Motion shows only over a memory,
the time for which a track averages its readings, so what a track has learned goes by those.
"""

from functools import cache
from itertools import product

import numpy as np

from rangefix.arrays import Floats

STILL, SWERVING, DARTING = 0, -2, -1

FIRST_INTERVAL_S = 4.0
"""A guess at a round, until one link has been heard twice."""
FIRST_AGILITY = 3.0
"""As acceleration density × round³ / noise², like the next three."""
_LEAST_AGILITY, _RESTING_AGILITY = 1e-7, 0.1
_LEAST_DARTING = 3.0
_DARTING_RATIO = 50.0
"""Over the livelier rung."""
_RESOLUTION = 0.007
"""Motion is measured against the noise, or this share of the distance if that is less."""
_RUNG, _FIRST_RUNG = 1.0, 4.0
"""The log of each rung's ratio to the ladder's middle: at last, and while it is being sought."""
_MEMORIES_TO_NARROW = 5.0
_ENTRY_STILL, _ENTRY_SWERVING, _ENTRY_DARTING = 0.1, 0.08, 0.02
_MODE_MEMORIES = 3.0
"""How long a mode lasts, and how long a habit takes to form."""
_OUT_OF_CHARACTER = 0.1
"""The share of a target's changes of mode that ignore its habits."""
_ERRATIC = 0.3
"""The share of its squared speed that a target must change in a round, to be braked by half."""
_SLIDE, _LEAP = 0.35, 0.5
_LONGEST_LESSON = 3.0
"""In rounds. A longer gap teaches no more."""


@cache
def rungs(dimensions: int) -> Floats:
    """Return each mode's (J, r) step on each axis's ladder."""
    on_ladder = product((-1, 1), (-1, 1)[: dimensions - 1])
    steps = np.array([(0, 0), *on_ladder, (1, 1), (1, 1)], dtype=float)
    return steps[:, [0, 0, 1][:dimensions]]


def entry_shares(dimensions: int) -> Floats:
    """Return the chance of each mode, for a target without habits that is changing its mode."""
    return _entry_shares(len(rungs(dimensions)))


def first_shares(dimensions: int) -> Floats:
    """Return the chance of each mode for a new target, which is as likely to lie still as not."""
    shares = entry_shares(dimensions) / (2 - 2 * _ENTRY_STILL)
    shares[STILL] = 0.5
    return shares


def unit_agilities(blurs: Floats, reaches: Floats, intervals: Floats | float) -> Floats:
    """Return the acceleration densities that move targets by about their noise in a round."""
    return np.minimum(blurs, _RESOLUTION * reaches) ** 2 / intervals**3


def agilities(ladders: Floats, practice: Floats, units: Floats) -> Floats:
    """Return the (n, J, r) acceleration densities of the modes.

    `ladders` holds the (n, r) logs of the middles, `practice` is in memories, and `units` is from
    `unit_agilities`.
    """
    by_mode = np.exp(ladders[:, None] + _rung(practice)[:, None, None] * rungs(ladders.shape[1]))
    by_mode[:, STILL] = 0.0
    by_mode[:, DARTING] = np.maximum(
        _DARTING_RATIO * by_mode[:, DARTING], _LEAST_DARTING * units[:, None]
    )
    by_mode[:, SWERVING] = np.sqrt(by_mode[:, SWERVING] * by_mode[:, DARTING])
    return by_mode


def memories(ladders: Floats, blurs: Floats, intervals: Floats) -> Floats:
    """Return over how many rounds each track averages its readings."""
    return 1 + (blurs**2 / intervals**3 * np.exp(-ladders[:, 0])) ** 0.25


def chance_of_switching(rounds: Floats, memories: Floats) -> Floats:
    return -np.expm1(-rounds / (_MODE_MEMORIES * memories))


def habituated(habits: Floats, weights: Floats, rounds: Floats, memories: Floats) -> Floats:
    """Return the chances of entering each mode, moved towards those used over these `rounds`."""
    used = weights.copy()
    used[:, 1:SWERVING] = weights[:, 1:SWERVING].mean(axis=1, keepdims=True)  # the ladder slides
    used += _OUT_OF_CHARACTER * (_entry_shares(weights.shape[1]) - used)
    share = chance_of_switching(np.minimum(rounds, _LONGEST_LESSON), memories)
    return habits + share[:, None] * (used - habits)


def regardless_of(habits: Floats, weights: Floats) -> Floats:
    """Return the modes' weights as they would be without habits, but for a factor."""
    return weights * _entry_shares(weights.shape[1]) / habits


def slid(
    ladders: Floats,
    weights: Floats,
    practice: Floats,
    rounds: Floats,
    memories: Floats,
    units: Floats,
) -> Floats:
    """Return the ladders, moved towards the modes that have done well over these `rounds`."""
    steps, rounds = rungs(ladders.shape[1]), np.minimum(rounds, _LONGEST_LESSON)
    pace = _SLIDE * rounds / np.minimum(memories, 1 + practice / _MEMORIES_TO_NARROW)
    pull = (weights[:, :SWERVING] @ steps[:SWERVING]) * pace[:, None]
    leap = (weights[:, SWERVING:] ** 2).sum(axis=1)
    pull += (_LEAP * np.minimum(rounds, 1.0) * leap)[:, None]
    # Lying still says that a ladder far above the noise is too high, but not how low it should be.
    too_high = np.maximum(ladders - np.log(_RESTING_AGILITY * units)[:, None], 0.0)
    pull -= (
        np.minimum(too_high / _RUNG / 4, 1.0)
        * (np.minimum(rounds, 1.0) * weights[:, STILL] ** 2)[:, None]
        / 2
    )
    least = np.log(_LEAST_AGILITY * units)[:, None]
    return np.maximum(ladders + _rung(practice)[:, None] * pull, least)


def braking(ladders: Floats, energies: Floats, intervals: Floats) -> Floats:
    """Return the rate at which (n, r) velocities are forgotten, given their usual squares.

    A target whose speed stays in bounds, yet changes much in a round, does not keep its course.
    """
    rates = np.exp(ladders) / (energies + 1e-30)
    in_round = rates * intervals[:, None]
    return np.minimum(rates * in_round / (_ERRATIC + in_round), 2 / intervals[:, None])


def wander(first: Floats, second: Floats) -> Floats:
    """Return the covariance of the positions that a unit of agility leads to at two times."""
    earlier = np.minimum(first, second)
    return earlier**2 * (np.maximum(first, second) / 2 - earlier / 6)


def carried(
    means: Floats, covariances: Floats, seconds: Floats, agility: Floats
) -> tuple[Floats, Floats]:
    """Return (..., s) states that begin with a position and a velocity, `seconds` later."""
    r, seconds = agility.shape[-1], seconds[..., None]
    place, speed = slice(r), slice(r, 2 * r)
    means, covariances = means.copy(), covariances.copy()
    means[..., place] += seconds * means[..., speed]
    kick = (agility * seconds)[..., None] * _identity(r)
    seconds = seconds[..., None]
    covariances[..., place, :] += seconds * covariances[..., speed, :]
    covariances[..., place] += seconds * covariances[..., speed]
    cross = kick * (seconds / 2)
    covariances[..., place, place] += cross * (seconds / 1.5)
    covariances[..., place, speed] += cross
    covariances[..., speed, place] += cross
    covariances[..., speed, speed] += kick
    return means, covariances


def _rung(practice: Floats) -> Floats:
    return _RUNG + (_FIRST_RUNG - _RUNG) * np.exp(-practice / _MEMORIES_TO_NARROW)


@cache
def _entry_shares(modes: int) -> Floats:
    on_ladder = [(1 - _ENTRY_STILL - _ENTRY_SWERVING - _ENTRY_DARTING) / (modes - 3)] * (modes - 3)
    return np.array([_ENTRY_STILL, *on_ladder, _ENTRY_SWERVING, _ENTRY_DARTING])


@cache
def _identity(size: int) -> Floats:
    return np.eye(size)
