"""Putting a log in time order, in memory that grows only with how far out of order it is."""

import logging
from collections.abc import Iterable, Iterator

import numpy as np

from rangefix.files.logs.laps import find_laps
from rangefix.files.logs.spool import BLOCK_ROWS, READINGS, Records, Spool
from rangefix.measurements import Measurements

_LOG = logging.getLogger(__name__)

_EPOCH_S = 1e8  # A later stamp is a date, not the time since a start.


class OrderedLog:
    """Batches in time order, lap after lap. It can be gone through many times.

    Rows with the same stamp are sorted by the rest, so the order they came in leaves no trace.
    """

    def __init__(self, spool: Spool, anchor_ids: set[str]):
        self._spool = spool
        self.anchor_ids = anchor_ids
        self._ranks = np.argsort(np.argsort(spool.ids))
        self.laps = find_laps(spool)

    def __len__(self) -> int:
        """The number of rows."""
        return len(self._spool)

    def __iter__(self) -> Iterator[Measurements]:
        for lap in self.laps:
            for records in self._sorted(lap):
                for start in range(0, len(records), BLOCK_ROWS):
                    yield self._spool.measurements(records[start : start + BLOCK_ROWS])

    def _sorted(self, lap: range) -> Iterator[Records]:
        """Hold each row back just until no earlier one can follow."""
        earliest = [block['time'].min() for block in self._spool.blocks(lap.start, lap.stop)]
        still_to_come = np.minimum.accumulate([*earliest, np.inf][::-1])[-2::-1]
        held: list[Records] = []
        earliest_held = np.inf
        for block, horizon in zip(
            self._spool.blocks(lap.start, lap.stop), still_to_come, strict=True
        ):
            held.append(block)
            earliest_held = min(earliest_held, block['time'].min())
            if earliest_held < horizon:
                records = np.concatenate(held)
                is_due = records['time'] < horizon
                held = [records[~is_due]]
                earliest_held = held[0]['time'].min(initial=np.inf)
                yield self._in_order(records[is_due])

    def _in_order(self, records: Records) -> Records:
        if (np.diff(records['time']) > 0).all():
            return records
        ids = self._ranks[records['anchor']], self._ranks[records['target']]
        return records[np.lexsort((*(records[name] for name in READINGS), *ids, records['time']))]


def in_time_order(batches: Iterable[Measurements]) -> OrderedLog:
    """Read all batches, whose stamps must be finite. Among dates, a stamp of 0 means none."""
    spool, unstamped, last_time = Spool(), 0, None
    anchor_ids: set[str] = set()
    for batch in _in_blocks(batches):
        is_stamped = batch.time != 0
        stamps = batch.time[is_stamped]
        if len(stamps) and np.median(stamps) <= _EPOCH_S:
            last_time = None
        elif len(stamps) or last_time:
            times = np.concatenate([[last_time or stamps[0]], stamps])
            batch.time, last_time = times[np.cumsum(is_stamped)], times[-1]
            unstamped += len(batch) - len(stamps)
        spool.append(batch)
        anchor_ids.update(batch.anchor.tolist())
    if unstamped:
        _LOG.warning(f'readings stamped 0 were given the time of the row before: {unstamped:,}')
    return OrderedLog(spool, anchor_ids)


def _in_blocks(batches: Iterable[Measurements]) -> Iterator[Measurements]:
    pending: list[Measurements] = []
    rows = 0
    for batch in batches:
        pending.append(batch)
        rows += len(batch)
        if rows >= BLOCK_ROWS:
            yield Measurements.concatenate(pending)
            pending, rows = [], 0
    if rows:
        yield Measurements.concatenate(pending)
