"""Telling a clock that loops from rows that are merely out of order."""

from bisect import bisect_left
from itertools import pairwise

import numpy as np

from rangefix.files.logs.spool import Records, Spool

_JUMP_S = 5.0
_FEWEST_TIMES = 4
_TIME_BINS = 4
_COMPARED_ROWS = 100_000


def find_laps(spool: Spool) -> list[range]:
    """Split the rows where the clock jumps back and the same links cover the same times again."""
    edges = [0, *_jumps_back(spool), len(spool)]
    stretches = [range(start, stop) for start, stop in pairwise(edges)]
    starts = [
        after.start for before, after in pairwise(stretches) if _repeats(spool, before, after)
    ]
    return [range(start, stop) for start, stop in pairwise([0, *starts, len(spool)])]


def _jumps_back(spool: Spool) -> list[int]:
    """List the rows that follow a jump, unless there are so many that nothing ascends for long."""
    jumps: list[int] = []
    advances, first_row, last_time = 0, 0, np.nan
    for block in spool.blocks(0, len(spool)):
        steps = np.diff(block['time'], prepend=last_time)
        jumps += (first_row + np.flatnonzero(steps < -_JUMP_S)).tolist()
        advances += int((steps > 0).sum())
        first_row, last_time = first_row + len(block), block['time'][-1]
    return jumps if advances >= _FEWEST_TIMES * len(jumps) else []


def _repeats(spool: Spool, before: range, after: range) -> bool:
    if min(len(before), len(after)) < _FEWEST_TIMES:
        return False
    start = max(_time(spool, before.start), _time(spool, after.start))
    samples = [_rows_from(spool, stretch, start) for stretch in (before, after)]
    if not all(map(len, samples)):
        return False
    end = min(sample['time'][-1] for sample in samples)
    samples = [sample[sample['time'] <= end] for sample in samples]
    if not all(_ascends(sample['time']) for sample in samples) or end <= start:
        return False
    first, second = (_coverage(sample, start, end) for sample in samples)
    shared = first & second
    covers_all_times = len({time_bin for time_bin, _, _ in shared}) >= _TIME_BINS - 1
    return covers_all_times and 2 * len(shared) >= max(len(first), len(second))


def _time(spool: Spool, row: int) -> float:
    return spool.read(row, row + 1)['time'][0]


def _rows_from(spool: Spool, stretch: range, time: float) -> Records:
    first = stretch.start + bisect_left(stretch, time, key=lambda row: _time(spool, row))
    return spool.read(first, min(first + _COMPARED_ROWS, stretch.stop))


def _ascends(times: Records) -> bool:
    """Late rows are allowed, if they are late by little of the whole span."""
    if len(np.unique(times)) < _FEWEST_TIMES:
        return False
    return bool(-np.diff(times).min() < np.ptp(times) / 2)


def _coverage(rows: Records, start: float, end: float) -> set[tuple[int, int, int]]:
    """Say which links are heard in which part of the span."""
    bins = np.clip((rows['time'] - start) / (end - start) * _TIME_BINS, 0, _TIME_BINS - 1)
    columns = bins.astype(int), rows['target'], rows['anchor']
    return set(zip(*(column.tolist() for column in columns), strict=True))
