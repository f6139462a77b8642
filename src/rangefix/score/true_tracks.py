"""The truth at any time."""

import numpy as np

from rangefix.arrays import Floats, Ints, Texts
from rangefix.files.truth import Truth
from rangefix.score.fix_table import rows_by_id

_ROUNDING_S = 1e-3


def truth_rows(truth: Truth) -> dict[str, Ints]:
    """Return each target's rows in time order."""
    return {
        target: rows[np.argsort(truth.time[rows], kind='stable')]
        for target, rows in rows_by_id(truth.target).items()
    }


def true_positions(truth: Truth, times: Floats, targets: Texts) -> Floats:
    """Interpolate the truth in straight lines. It is NaN before a track's start and after its end.

    A target that the truth only ever shows in one place is there at all times.
    """
    positions = np.full((len(times), truth.position.shape[1]), np.nan)
    tracks = truth_rows(truth)
    for target, wanted in rows_by_id(targets).items():
        if (rows := tracks.get(target)) is None:
            continue
        stamps, track = truth.time[rows], truth.position[rows]
        if np.any(track[:, :2] != track[0, :2]) or np.ptp(track[:, -1]) > 0:
            asked = times[wanted]
            wanted = wanted[
                (asked >= stamps[0] - _ROUNDING_S) & (asked <= stamps[-1] + _ROUNDING_S)
            ]
        for axis, values in enumerate(track.T):
            positions[wanted, axis] = np.interp(times[wanted], stamps, values)
    return positions
