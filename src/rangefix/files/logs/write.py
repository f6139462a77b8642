"""Writing readings as a table."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TextIO

import numpy as np

from rangefix.files.atomic import open_output
from rangefix.files.ids import text_cell
from rangefix.files.logs.spool import READINGS, Spool
from rangefix.measurements import Measurements


class LogWriter:
    """Writes rows as they arrive. Readings keep every digit, and times the microsecond."""

    def __init__(self, stream: TextIO, readings: Sequence[str] = ('range',)):
        self._stream, self._readings = stream, readings
        stream.write(','.join(['time', 'target', 'anchor', *readings]) + '\n')
        stream.flush()

    def write(self, batch: Measurements) -> None:
        """Add rows, and flush them."""
        cells = {name: text_cell(name) for name in {*batch.target, *batch.anchor}}
        columns = [
            map(repr, np.round(batch.time, 6).tolist()),
            map(cells.__getitem__, batch.target),
            map(cells.__getitem__, batch.anchor),
            *(map(_reading_cell, getattr(batch, name).tolist()) for name in self._readings),
        ]
        self._stream.writelines(','.join(row) + '\n' for row in zip(*columns, strict=True))
        self._stream.flush()


def write_log(batches: Iterable[Measurements], path: Path | str | None) -> None:
    """Write a whole log, with a column for each kind of reading that it holds."""
    spool, used = Spool(), set()
    for batch in batches:
        spool.append(batch)
        used |= {name for name in READINGS if not np.isnan(getattr(batch, name)).all()}
    if 'rssi' not in used:
        used.add('range')
    with open_output(path) as stream:
        writer = LogWriter(stream, [name for name in READINGS if name in used])
        for records in spool.blocks(0, len(spool)):
            writer.write(spool.measurements(records))


def _reading_cell(value: float) -> str:
    return repr(value) if value == value else ''
