"""Small logs on layout B, and the command line as a function."""

import csv
import io
from dataclasses import dataclass

import numpy as np

from rangefix.cli.main import main
from rangefix.measurements import Measurements

LAYOUT_B = {
    'A1': (0, 0),
    'A2': (100, 0),
    'A3': (100, 100),
    'A4': (0, 100),
    'A5': (50, -20),
    'A6': (-20, 50),
}


def save(path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def save_rows(path, header, rows):
    return save(path, '\n'.join([header, *(','.join(map(str, row)) for row in rows)]) + '\n')


def save_anchors(path, anchors, axes=('x', 'y', 'z')):
    size = len(next(iter(anchors.values())))
    header = ','.join(['anchor', *axes[:size]])
    return save_rows(path, header, [(name, *place) for name, place in anchors.items()])


def save_log(path, rows):
    return save_rows(path, 'time,target,anchor,range', rows)


def exact_ranges(anchors, position):
    return {
        name: float(np.linalg.norm(np.subtract(place, position))) for name, place in anchors.items()
    }


def repeated(ranges, times, target='T'):
    return [(time, target, anchor, value) for time in times for anchor, value in ranges.items()]


def rows_of(batches, reading='range'):
    log = Measurements.concatenate(list(batches))
    columns = log.time, log.target, log.anchor, getattr(log, reading)
    return list(zip(*(column.tolist() for column in columns), strict=True))


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    @property
    def fixes(self):
        assert self.code == 0, self.err
        return list(csv.DictReader(io.StringIO(self.out)))


def run(capsys, *arguments):
    code = main(arguments)
    return Outcome(code, *capsys.readouterr())


def numbers(fix, *names):
    return [float(fix[name]) for name in names]
