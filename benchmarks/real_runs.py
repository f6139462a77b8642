"""Accuracy on ten real runs, with one set of defaults, beside three peers.

    RANGEFIX_DATA=FOLDER python benchmarks/real_runs.py [RUN ...]

Each run is a folder with anchors.csv, ranges.csv or rssi.csv, and truth.csv.
"""

import os
import sys
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from rangefix import Localizer, Measurements, Settings
from rangefix.calibration.fit import CalibrationSettings, fit_model
from rangefix.engine.static.localizer import StaticLocalizer
from rangefix.engine.stream.replay import replay
from rangefix.files.anchors import read_anchors
from rangefix.files.logs.read import read_log
from rangefix.files.truth import read_truth
from rangefix.score.scoring import score_fixes
from rangefix.score.true_tracks import true_positions


@dataclass(frozen=True)
class Run:
    """What a user would say about a run, and the median and RMSE that we aim for."""

    name: str
    goal: tuple[float, float]
    height: float | None = None
    static: bool = False
    three_d: bool = False


RUNS = (
    Run('uwb-plaza', (1.0, 2.0)),
    Run('uwb-starloc-3d', (0.25, 0.35), three_d=True),
    Run('uwb-hanyang-outside', (0.5, 1.0), height=1.13),
    Run('wifi-rtt-intel', (2.0, 3.5), height=1.4),
    Run('acoustic-goats', (6.0, 15.0)),
    Run('uwb-ghent-nlos', (0.15, 0.20), height=1.5, static=True),
    Run('wifi-rtt-floor', (1.15, 1.75), static=True),
    Run('rssi-ble-track', (2.0, 2.5), height=1.8),
    Run('rssi-154-basement', (1.05, 1.6), static=True),
    Run('rssi-zigbee-lab', (1.7, 2.1), static=True),
)


class Recording:
    def __init__(self, run, data):
        folder = Path(data) / run.name
        self.run = run
        self.is_rssi = (folder / 'rssi.csv').exists()
        self.anchors = read_anchors(folder / 'anchors.csv')
        path = folder / ('rssi.csv' if self.is_rssi else 'ranges.csv')
        self.log = Measurements.concatenate(list(read_log(path)))
        self.truth = read_truth(folder / 'truth.csv')

    @cached_property
    def model(self):
        """For RSSI, what `rangefix calibrate` makes of this same run. That flatters all methods."""
        if not self.is_rssi:
            return None
        places = true_positions(self.truth, self.log.time, self.log.target)
        settings = CalibrationSettings(height=self.run.height)
        return fit_model(self.log, self.anchors, places, settings)[0]

    def locate(self, method='robust', loss=0.0):
        log = self.log[np.random.default_rng(0).random(len(self.log)) >= loss]
        settings = Settings(method=method, height=self.run.height, rate=2.0)
        if self.run.static:
            solver = StaticLocalizer(self.anchors, settings, self.model)
            solver.add(log)
            return solver.fixes()
        localizer = Localizer(self.anchors, settings, self.model)
        return [fix for fixes in replay(localizer, [log]) for fix in fixes]

    def score(self, fixes):
        return score_fixes(fixes, self.truth, three_d=self.run.three_d, log=self.log)


def cell(score):
    if score is None or not score.scored:
        return 'too few anchors'
    gaps = f' ({score.availability:.0%})' if score.availability < 0.9 else ''
    return f'{score.median_m:.2f} / {score.rmse_m:.2f}{gaps}'


def main(names):
    from window_peers import PEERS, best_of_windows

    if 'RANGEFIX_DATA' not in os.environ:
        sys.exit('set RANGEFIX_DATA to the folder of real runs')
    print(f'| run | goal | rangefix | {" | ".join(PEERS)} | the paper (l1) |\n' + '|---' * 6 + '|')
    scores, halved = {}, {}
    for run in (run for run in RUNS if run.name in names or not names):
        recording = Recording(run, os.environ['RANGEFIX_DATA'])
        scores[run.name] = ours = recording.score(recording.locate())
        halved[run.name] = recording.score(recording.locate(loss=0.5))
        others = [best_of_windows(recording, peer) for peer in PEERS.values()]
        has_enough = len(recording.anchors) >= (6 if run.three_d else 5)
        others.append(recording.score(recording.locate('l1')) if has_enough else None)
        cells = ' | '.join(map(cell, [ours, *others]))
        print(f'| {run.name} | {run.goal[0]:g} / {run.goal[1]:g} | {cells} |', flush=True)

    print(
        '\n| run | with a position | in the 95% ellipse | ellipse / error | beyond protection '
        '| half the rows dropped |\n' + '|---' * 6 + '|'
    )
    for name, score in scores.items():
        print(
            f'| {name} | {score.availability:.0%} | {score.coverage:.0%} '
            f'| {score.ellipse_m / score.median_m:.1f} | {score.protection_exceeded:.1%} '
            f'| {cell(halved[name])} |'
        )
    print(f'\nMean coverage: {np.mean([score.coverage for score in scores.values()]):.0%}')


if __name__ == '__main__':
    main(sys.argv[1:])
