"""Keeps a varied sample of the past, as stretches of readings that one track has led through."""

from functools import cache
from typing import Any

import numpy as np

from rangefix.arrays import Bools, Floats
from rangefix.engine.learn.stretches import Stretches, stretch_type
from rangefix.engine.model.rows import Rows, padded, row_type, runs
from rangefix.engine.solve.tracks import Tracks, places_at

_MOST_PUPILS = 24
_STRETCHES_FOR_EACH, _STRETCHES_FOR_ALL = 2, 46


@cache
def _note_type(dimensions: int) -> 'np.dtype[Any]':
    return np.dtype(
        [
            ('row', row_type(dimensions)),
            ('track', int),
            ('good', float),
            ('place', float, (dimensions,)),
            ('agility', float, (dimensions,)),
            ('interval', float),
        ]
    )


class Notebook:
    """`stretches` are those that are finished. Only a few targets, the pupils, add to them."""

    def __init__(self, dimensions: int, length: int):
        self.stretches: Stretches = np.zeros(0, stretch_type(dimensions, length))
        self._dimensions, self._length, self._turn = dimensions, length, 0
        self.forget_notes()

    def are_pupils(self, targets: Any, target_count: int) -> Bools:
        stride = -(-target_count // _MOST_PUPILS)
        return targets % stride == self._turn % stride

    def record(
        self, rows: Rows, used: Bools, leaders: Tracks, intervals: Floats, sounded: Bools
    ) -> Floats:
        """Note the `used` of (n, M) readings, and return how well each fits its track.

        Where a target's depth is `sounded`, its readings are noted as taken at a known height.
        """
        notes = np.empty(rows.shape, _note_type(self._dimensions))
        notes['row'], notes['place'] = rows, places_at(leaders, rows)
        notes['track'], notes['interval'] = leaders['serial'][:, None], intervals[:, None]
        notes['good'] = leaders['good'][np.arange(len(rows))[:, None], rows['link']]
        notes['agility'] = np.exp(leaders['ladder'])[:, None]
        if sounded.any():
            own, places = notes['row'], notes['place']
            own['drop_squared'][sounded] = (own['place'] - places)[sounded, :, 2] ** 2
            own['place'][sounded, :, 2] = places[sounded, :, 2] = 0.0
            notes['track'][sounded] = ~notes['track'][sounded]
        self._notes.append(notes := notes[used])
        return notes['good']

    def forget_notes(self) -> None:
        self._notes = [np.zeros(0, _note_type(self._dimensions))]

    def forget_past(self) -> None:
        self.stretches = self.stretches[:0]
        self._notes = [np.concatenate(self._notes)[-self._length :]]

    def cut(self) -> Stretches:
        """Turn the notes into `stretches`, and return those that have only begun."""
        notes, length = np.concatenate(self._notes), self._length
        if not len(notes):
            return self.stretches[:0]
        notes = notes[np.lexsort((notes['row']['time'], notes['track']))]
        starts, counts = runs(notes['track'])
        cuts = np.concatenate(list(map(np.arange, starts, starts + counts, [length] * len(starts))))
        lengths = np.diff(cuts, append=len(notes))
        notes, heard = padded(notes, cuts, lengths, length)

        stretches = np.zeros(len(cuts), self.stretches.dtype)
        stretches['rows'], stretches['heard'] = notes['row'], heard
        stretches['rows']['link'] = notes['row']['end']
        stretches['path'], stretches['good'] = notes['place'], notes['good']
        stretches['interval'] = notes['interval'][:, -1]
        stretches['tracked_agility'] = notes['agility'].mean(axis=1)
        stretches['inflation'] = np.where(notes['good'] > 0.5, 1.0, 1e6)

        # A stretch goes on while its track is among its target's last two leaders.
        last = notes['row'][:, -1]
        later = (last['target'] == last['target'][:, None]) & (last['time'] > last['time'][:, None])
        is_open = (lengths < length) & ((later & (lengths < length)).sum(axis=1) < 2)
        self._notes = [notes[is_open][heard[is_open]]]
        if np.mean(lengths == length) >= 0.5 and len(starts) > _MOST_PUPILS // 2:
            self._turn += 1
        is_telling = lengths > self._dimensions + 1
        finished = np.concatenate([self.stretches, stretches[is_telling & ~is_open]])
        self.stretches = finished[_most_varied(finished)]
        return stretches[is_telling & is_open][-2 * _MOST_PUPILS :]


def _most_varied(stretches: Stretches) -> Bools:
    """Choose the stretches to keep. Of two that are alike, the older goes."""
    kept = np.ones(len(stretches), dtype=bool)
    pupils = min(len(np.unique(stretches['rows']['target'][:, 0])), _MOST_PUPILS)
    if len(stretches) <= (most := _STRETCHES_FOR_ALL + _STRETCHES_FOR_EACH * pupils):
        return kept
    places = stretches['path'].mean(axis=1)
    apart = np.linalg.norm(places[:, None] - places, axis=-1)
    apart = apart + 0.1 * apart.mean() + 1e-9 + np.tri(len(places)) * 1e30
    worth = stretches['heard'].mean(axis=1) / np.sqrt(np.arange(len(places), 0, -1))
    while kept.sum() > most:
        kept[np.where(kept, apart[:, kept].min(axis=1) * worth, np.inf).argmin()] = False
    return kept
