"""`rangefix locate` on a million rows from 100 targets: CPU time on one thread, and memory.

    python benchmarks/scale.py

The peer is scipy's `soft_l1` fit, timed on the same machine for as many fixes.
"""

import os

os.environ.update(OMP_NUM_THREADS='1', OPENBLAS_NUM_THREADS='1', MKL_NUM_THREADS='1')

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from window_peers import with_scipy

TARGETS = 100
LOGS = {
    # name: (anchors, loss, rows, fixes a second)
    '12 anchors, no loss, a quarter as long': (12, 0.0, 250_000, 2),
    '12 anchors, no loss': (12, 0.0, 1_000_000, 2),
    '8 anchors, 45% loss, --rate 1': (8, 0.45, 1_000_000, 1),
    '8 anchors, 45% loss': (8, 0.45, 1_000_000, 2),
}


def rangefix(*arguments):
    """Run a command, and return its CPU time in seconds and its peak memory in MB."""
    command = [sys.executable, '-m', 'rangefix', *map(str, arguments)]
    _, status, usage = os.wait4(subprocess.Popen(command, stderr=subprocess.DEVNULL).pid, 0)
    if status:
        sys.exit(f'failed: {" ".join(command)}')
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def peer_seconds_a_fix(anchor_count, repeats=300):
    rng = np.random.default_rng(0)
    anchors = rng.uniform(-150, 150, (anchor_count, 2))
    start = time.process_time()
    for target in rng.uniform(-100, 100, (repeats, 2)):
        ranges = np.linalg.norm(target - anchors, axis=1) + rng.normal(0, 0.5, anchor_count)
        with_scipy(anchors, ranges, target + 1.0, 0.5)
    return (time.process_time() - start) / repeats


def lines_in(path):
    with path.open() as stream:
        return sum(1 for _ in stream) - 1


def main(folder):
    print(
        '| log | rows | fixes | CPU time | peak memory | faster than scipy |\n' + '|---' * 6 + '|'
    )
    for number, (name, (anchors, loss, rows, rate)) in enumerate(LOGS.items()):
        run, duration = folder / str(number), round(rows / (TARGETS * anchors * (1 - loss)))
        scene = '--target-count', TARGETS, '--anchor-count', anchors, '--loss', loss
        rangefix('simulate', '-o', run, '--duration', duration, *scene)
        log, output = run / 'log.csv', run / 'fixes.csv'
        seconds, megabytes = rangefix(
            'locate', log, '--anchors', run / 'anchors.csv', '--rate', rate, '-o', output
        )
        fixes = lines_in(output)
        ratio = peer_seconds_a_fix(anchors) * fixes / seconds
        print(
            f'| {name} | {lines_in(log):,} | {fixes:,} | {seconds:.0f} s | {megabytes:.0f} MB '
            f'| {ratio:.0f} times |',
            flush=True,
        )


if __name__ == '__main__':
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
