"""The tracker's speed: a lone target beside gtsam's iSAM2, and a month of slow buoys.

RANGEFIX_DATA=FOLDER python benchmarks/tracking_speed.py
"""

import os
import time

import numpy as np
from graph_peer import ranges_alone
from proving.recordings import RUNS, Recording

from rangefix import Anchors, Localizer, Measurements
from rangefix.engine.stream.replay import replay

REPEATS = 3


def cpu_seconds(work):
    started = time.process_time()
    count = sum(1 for _ in work())
    return time.process_time() - started, count


def month_of_buoys():
    """Five buoys, each on its own phase, drift 2 m between reports that come every ten minutes."""
    places = np.array([(0, 0), (100, 0), (100, 100), (0, 100), (50, -20), (-20, 50)])
    anchors, times = Anchors('abcdef', places), 120.0 * np.arange(5 * 144 * 30)
    buoys = np.arange(len(times)) % 5
    angles = times / 9000 + buoys
    points = 50 + 30 * np.column_stack([np.cos(angles), np.sin(angles)])
    ranges = np.linalg.norm(points[:, None] - places, axis=-1).ravel()
    ranges += np.random.default_rng(0).normal(0, 0.3, len(ranges))
    log = Measurements(
        times.repeat(6), buoys.astype(str).repeat(6), anchors.ids * len(times), ranges
    )
    return (fix for fixes in replay(Localizer(anchors), [log]) for fix in fixes)


def main():
    plaza = Recording(RUNS[0], os.environ['RANGEFIX_DATA'])
    trials = [
        (cpu_seconds(plaza.locate), cpu_seconds(lambda: ranges_alone(plaza)))
        for _ in range(REPEATS)
    ]
    ours, theirs = (min(1e3 * s / n for s, n in each) for each in zip(*trials, strict=True))
    print(f'Plaza, ms a fix: rangefix {ours:.2f}, iSAM2 {theirs:.2f}; ratio {theirs / ours:.2f}')
    print('30 days of five buoys: {:.0f} s, {:,} fixes'.format(*cpu_seconds(month_of_buoys)))


if __name__ == '__main__':
    main()
