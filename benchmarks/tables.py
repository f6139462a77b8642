"""How fast tables are read and written, beside Python's csv module, and in how much memory.

python benchmarks/tables.py
"""

import csv
import gzip
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from datetime import datetime, timezone
from pathlib import Path

import numpy as np

from rangefix import Fix, Status
from rangefix.files.fixes import write_fixes
from rangefix.files.logs.read import read_log

ROWS, FIXES = 1_000_000, 500_000
TARGETS, ANCHORS = 100, 10
START = 1_733_053_256.0


def log_lines(count: int, stamp: Callable[[float], object] = repr) -> list[str]:
    ranges = np.random.default_rng(0).uniform(5, 500, count).round(3).tolist()
    return [
        f'{stamp(START + row / 1000)},T{row // ANCHORS % TARGETS},A{row % ANCHORS},{ranges[row]}\n'
        for row in range(count)
    ]


def iso(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, timezone.utc).isoformat()


def day_first(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, timezone.utc).strftime('15/%m/%Y %H:%M:%S.%f')


def as_json(line: str) -> str:
    time, target, anchor, metres = line.strip().split(',')
    return f'{{"time": {time}, "target": "{target}", "anchor": "{anchor}", "range": {metres}}}\n'


def save(path: Path, lines: list[str], header: str = 'time,target,anchor,range\n') -> Path:
    path.write_text(header + ''.join(lines))
    return path


def read_ours(path: Path) -> int:
    return sum(map(len, read_log(path)))


def read_peer(path: Path) -> None:
    with path.open(newline='') as stream:
        for row in csv.DictReader(stream):
            float(row['time']), row['target'], row['anchor'], float(row['range'])


def steps() -> Iterator[list[Fix]]:
    rng = np.random.default_rng(0)
    step = [
        Fix(
            time=START,
            target=f'T{target}',
            status=Status.OK,
            position=rng.uniform(-500, 500, 3),
            covariance=rng.uniform(0, 1, (2, 2)),
            velocity=rng.normal(size=3),
            velocity_covariance=np.eye(2),
            score=rng.uniform(),
            protection_radius=rng.uniform(),
        )
        for target in range(TARGETS)
    ]
    return iter([step] * (FIXES // TARGETS))


def write_peer(path: Path) -> None:
    with path.open('w', newline='') as stream:
        csv.writer(stream).writerows(
            [
                *(fix.time, fix.target, *fix.position.tolist(), fix.status, fix.corrupted),
                *(fix.score, *fix.covariance.ravel().tolist()[1:], ' '.join(fix.rejected)),
                *(*fix.velocity.tolist(), fix.protection_radius, fix.links, fix.reason),
            ]
            for step in steps()
            for fix in step
        )


def cpu_seconds(work: Callable[[Path], object], path: Path) -> float:
    start = time.process_time()
    work(path)
    return time.process_time() - start


def peak_megabytes(path: Path) -> float:
    tracemalloc.start()
    read_ours(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main(folder: Path) -> None:
    lines = log_lines(ROWS)
    european = [line.replace(',', ';').replace('.', ',') for line in lines]
    shuffled = [lines[row] for row in np.random.default_rng(1).permutation(ROWS)]
    logs = {
        'sorted': save(folder / 'sorted.csv', lines),
        'decimal commas': save(folder / 'european.csv', european, 'time;target;anchor;range\n'),
        'shuffled': save(folder / 'shuffled.csv', shuffled),
        'ISO dates': save(folder / 'iso.csv', log_lines(ROWS, iso)),
        'day-first dates': save(folder / 'dmy.csv', log_lines(ROWS, day_first)),
        'gzip': folder / 'sorted.csv.gz',
        'JSON lines': save(folder / 'log.jsonl', list(map(as_json, lines)), ''),
    }
    logs['gzip'].write_bytes(gzip.compress(logs['sorted'].read_bytes(), 1))
    peer = cpu_seconds(read_peer, logs['sorted'])
    print('| work | CPU time | over csv module |\n|---|---|---|')
    for name, path in logs.items():
        ours = cpu_seconds(read_ours, path)
        print(f'| read {ROWS:,} rows, {name} | {ours:.1f} s | {ours / peer:.1f} |')
    output = folder / 'fixes.csv'
    ours = cpu_seconds(lambda path: write_fixes(steps(), path), output)
    print(
        f'| write {FIXES:,} fixes | {ours:.1f} s | {ours / cpu_seconds(write_peer, output):.1f} |'
    )
    short = peak_megabytes(save(folder / 'short.csv', lines[: ROWS // 10]))
    print(f'\nPeak memory, sorted: {short:.0f} MB at {ROWS // 10:,} rows, ', end='')
    print(f'{peak_megabytes(logs["sorted"]):.0f} MB at {ROWS:,}')


if __name__ == '__main__':
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
