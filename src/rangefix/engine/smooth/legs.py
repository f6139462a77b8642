"""Cuts a log into legs of bounded size, and lays short ones end to end to be fitted at once."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rangefix.aids import Aids
from rangefix.arrays import Floats, Ints
from rangefix.engine.model.rows import runs
from rangefix.engine.smooth.aids import Heights, Reckoning, between
from rangefix.engine.smooth.journal import Entries, Notes

_MOST_READINGS, _OVERLAP = 6000, 600


class Leg(NamedTuple):
    """Part of one target's log, with enough readings on either side to settle it."""

    notes: Notes
    fixes: Ints
    """Which entries it is to smooth."""
    times: Floats
    aids: Aids | None


@dataclass
class Legs:
    """Legs on one clock, which counts each target's own rounds. One with aids comes alone."""

    notes: Notes
    note_clock: Floats
    fixes: Ints
    fix_clock: Floats
    starts: Floats
    ends: Floats
    intervals: Floats
    reckoning: Reckoning | None = None
    heights: Heights | None = None

    @classmethod
    def of(cls, legs: list[Leg]) -> 'Legs':
        heard = [leg.notes['row']['time'] for leg in legs]
        spans = [np.append(own, leg.times) for own, leg in zip(heard, legs, strict=True)]
        firsts, lasts = np.array([(span.min(), span.max()) for span in spans]).T
        intervals = np.array([np.median(leg.notes['interval']) for leg in legs], dtype=float)
        lengths = (lasts - firsts) / intervals + 0.5
        # So far apart that whatever is nearest to a moment lies in its own leg.
        starts = np.r_[0, np.cumsum(2 * lengths[:-1] + lengths[1:])]

        def clock(times: Sequence[Floats]) -> Floats:
            leg = np.repeat(np.arange(len(legs)), list(map(len, times)))
            return starts[leg] + (np.concatenate(times) - firsts[leg]) / intervals[leg]

        notes, fixes, times, _ = zip(*legs, strict=True)
        joined = cls(
            np.frombuffer(bytearray().join(notes), notes[0].dtype),  # faster than field by field
            clock(heard),
            np.concatenate(fixes),
            clock(times),
            starts,
            starts + lengths,
            intervals,
        )
        if aids := legs[0].aids:
            span = firsts[0], lasts[0] + intervals[0]
            if aids.odometry and len(poses := between(aids.odometry, *span)) > 2:
                joined.reckoning = Reckoning.of(clock([poses.time]), poses)
            if aids.depths and len(depths := between(aids.depths, *span)) > 2:
                joined.heights = Heights.of(clock([depths.time]), depths.z)
        return joined

    def which(self, clock: Floats) -> Ints:
        """Return the leg that each of these moments lies in."""
        return np.searchsorted(self.starts, clock, side='right') - 1


def batched(legs: Iterable[Leg], readings: int) -> Iterator[list[Leg]]:
    """Yield the legs in groups of about so many readings. One with aids comes alone."""
    waiting: list[Leg] = []
    count = 0
    for leg in legs:
        if leg.aids:
            yield [leg]
            continue
        waiting.append(leg)
        if (count := count + len(leg.notes)) > readings:
            yield waiting
            waiting, count = [], 0
    if waiting:
        yield waiting


def nearest(known: Floats, asked: Floats) -> Ints:
    """Return the index of the nearest of the sorted `known` moments."""
    return np.searchsorted((known[1:] + known[:-1]) / 2, asked)


def cut(notes: Notes, entries: Entries, aids: Mapping[int, Aids]) -> Iterator[Leg]:
    """Yield the legs that ever had a track."""
    rows, by_target = notes['row'], np.argsort(entries['target'], kind='stable')
    order = np.lexsort((rows['time'], rows['target']))
    owners = entries['target'][by_target].astype(int)
    for start, count in zip(*runs(rows['target'][order]), strict=True):
        own, target = order[start : start + count], rows['target'][order[start]]
        fixes = by_target[slice(*np.searchsorted(owners, [target, target + 1]))]
        cuts = np.linspace(0, count, 2 + count // _MOST_READINGS).astype(int)
        shares = np.searchsorted(entries['time'][fixes], rows['time'][own[cuts[1:-1]]])
        for first, last, share in zip(cuts, cuts[1:], np.split(fixes, shares), strict=False):
            part = notes.take(own[max(first - _OVERLAP, 0) : last + _OVERLAP])
            if len(share) and (np.isfinite(part['position'][:, 0]) & part['used']).any():
                yield Leg(part, share, entries['time'][share], aids.get(target))
