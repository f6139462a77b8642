"""Measurements parked in a temporary file, to go through a long log twice in little memory."""

import tempfile
import weakref
from collections.abc import Iterator
from contextlib import suppress
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from rangefix.arrays import Ints, Texts
from rangefix.files.atomic import failures_named
from rangefix.measurements import Measurements

Records = NDArray[Any]

READINGS = ('range', 'sigma', 'rssi')
_NUMBERS = (*READINGS, 'doubt')
_RECORD = np.dtype(
    [('time', 'f8'), ('target', 'i4'), ('anchor', 'i4'), *((name, 'f8') for name in _NUMBERS)]
)
BLOCK_ROWS = 1 << 14


class Spool:
    """Rows in the order they were appended, with ids as numbers."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(BLOCK_ROWS * _RECORD.itemsize)  # noqa: SIM115
        weakref.finalize(self, _discard, self._file)
        self._numbers: dict[str, int] = {}
        self._ids: Texts = np.empty(0, dtype=object)
        self._length = 0

    def __len__(self) -> int:
        return self._length

    @property
    def ids(self) -> Texts:
        """The id that each number stands for."""
        if len(self._ids) < len(self._numbers):
            self._ids = np.array(list(self._numbers), dtype=object)
        return self._ids

    def append(self, batch: Measurements) -> None:
        """Add rows at the end."""
        records = np.empty(len(batch), _RECORD)
        for name in ('time', *_NUMBERS):
            records[name] = getattr(batch, name)
        records['target'] = self._numbered(batch.target)
        records['anchor'] = self._numbered(batch.anchor)
        with failures_named(f'a temporary file in {tempfile.gettempdir()} (TMPDIR)'):
            self._file.seek(self._length * _RECORD.itemsize)
            self._file.write(records.tobytes())
            self._file.flush()
        self._length += len(batch)

    def read(self, start: int, stop: int) -> Records:
        """Give rows `start` up to `stop`."""
        self._file.seek(start * _RECORD.itemsize)
        return np.frombuffer(self._file.read((stop - start) * _RECORD.itemsize), _RECORD)

    def blocks(self, start: int, stop: int) -> Iterator[Records]:
        """Give rows `start` up to `stop`, a block at a time."""
        for first in range(start, stop, BLOCK_ROWS):
            yield self.read(first, min(first + BLOCK_ROWS, stop))

    def measurements(self, records: Records) -> Measurements:
        """Turn records back into measurements."""
        target, anchor = self.ids[records['target']], self.ids[records['anchor']]
        readings = {name: records[name].copy() for name in _NUMBERS}
        return Measurements(records['time'].copy(), target, anchor, **readings)

    def _numbered(self, ids: Texts) -> Ints:
        listed = ids.tolist()
        for name in dict.fromkeys(listed):
            self._numbers.setdefault(name, len(self._numbers))
        return np.fromiter(map(self._numbers.__getitem__, listed), np.int32, len(listed))


def _discard(file: IO[bytes]) -> None:
    with suppress(OSError):  # Closing tries a failed write again.
        file.close()
