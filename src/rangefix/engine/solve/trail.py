"""A start from too few far ends for a snapshot: one that moves is many, over time."""

from collections import deque

import numpy as np

from rangefix.engine.model.geometry import Geometry
from rangefix.engine.model.radio import Radio
from rangefix.engine.model.rows import Rows
from rangefix.engine.solve.starts import Place, Snapshot
from rangefix.engine.solve.tracks import Tracks, turn_of

LONGEST_TRAIL = 16
_NEW_PLACE = 0.1
"""As a share of the distance."""
_HEADINGS = 12


class Trail:
    """One target's readings that were taken from different places."""

    def __init__(self) -> None:
        self.rows: deque[np.void] = deque(maxlen=LONGEST_TRAIL)

    def note(self, rows: Rows, radio: Radio) -> bool:
        """Keep those of some readings that add a place, and return whether any did."""
        is_news = False
        for row, distance in zip(rows, radio.sensor.distance(rows['value']), strict=True):
            moves = (
                sum(np.linalg.norm(row[name] - old[name]) for name in ('place', 'odometer'))
                for old in reversed(self.rows)
                if old['end'] == row['end']
            )
            if next(moves, np.inf) > _NEW_PLACE * distance:
                self.rows.append(row.copy())
                is_news = True
        return is_news

    def tracks(self, blank: Tracks, frame: Geometry, radio: Radio) -> Tracks:
        """Return a track for each place and heading that fits, with the odds that it has earned."""
        rows = np.array(self.rows, dtype=self.rows[0].dtype)
        has_odometry = np.ptp(rows['odometer'], axis=0).any()
        guides = blank.repeat(_HEADINGS if has_odometry else 1)
        guides['ladder'] = -np.inf
        if has_odometry:
            turn, angles = turn_of(guides), np.arange(_HEADINGS) * (step := 2 * np.pi / _HEADINGS)
            guides['mean'][:, turn] = np.column_stack([np.cos(angles), np.sin(angles)])
            guides['covariance'][:, turn, turn] = (step / 2) ** 2 * np.eye(2)

        everyone, live = (
            np.ones(len(guides), dtype=bool),
            np.ones((len(guides), len(rows)), dtype=bool),
        )
        # Taken as one long round, in which the target goes nowhere unless its odometer says so.
        intervals = everyone * max(np.ptp(rows['time']) / min(len(rows) - 1, 4), 1e-3)
        rows = np.broadcast_to(rows, live.shape)
        snapshot = Snapshot(rows, live, guides, everyone, intervals, frame, radio)
        found, earned, started = snapshot.solved(), np.full(len(guides), np.nan), [blank[:0]]
        for positions, covariances in found.modes:
            if (is_placed := np.isfinite(positions[:, 0])).any():
                place = Place(positions, covariances, earned, radio.own_offset)
                started.append(snapshot.started(is_placed, place, guides if has_odometry else None))
        return np.concatenate(started)
