"""Designed layouts against the paper's K-means layouts, all in its 800 m square.

python benchmarks/layouts.py
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.spatial.distance import cdist

import rangefix
from rangefix import paper
from rangefix.display.text import markdown_table
from rangefix.layout.area import Area
from rangefix.layout.design import design_layout
from rangefix.paper.scenes import kmeans_anchors

COUNTS, TRIALS, TARGETS = (6, 9, 12, 15), 50, 200
SQUARE, FAR_ZONE = Area.box(-400, -400, 400, 400), Area.box(1200, -600, 1400, 400)
Trial = Callable[[np.ndarray, np.random.Generator], float]


def mean_error(
    anchors: np.ndarray,
    rng: np.random.Generator,
    area: Area = SQUARE,
    noise: Callable[[np.ndarray], np.ndarray] = np.ones_like,
    lose_one: bool = False,
) -> float:
    targets = rng.uniform(*area.bounds, (TARGETS, 2))
    distances = cdist(targets, anchors)
    ranges = np.abs(distances + noise(distances) * rng.standard_normal(distances.shape))
    if lose_one:
        ranges[:, rng.integers(len(anchors))] = np.nan
    return np.linalg.norm(rangefix.locate(anchors, ranges).positions - targets, axis=1).mean()


def paper_mre(anchors: np.ndarray, rng: np.random.Generator, method: str) -> float:
    scene = paper.scene(2, len(anchors), rng, anchors=anchors)
    estimates = rangefix.locate(anchors, scene.ranges, method).positions
    scored = (values[scene.scored] for values in (scene.ranges, estimates, scene.targets))
    return paper.estimation_metrics(anchors, *scored)['MRE']


def compared(trial: Trial, designed: np.ndarray, kmeans: list[np.ndarray]) -> str:
    ours = [trial(designed, np.random.default_rng(seed)) for seed in range(TRIALS)]
    theirs = [trial(layout, np.random.default_rng(seed)) for seed, layout in enumerate(kmeans)]
    digits = 3 if np.mean(ours) < 0.4 else 2
    return f'{np.mean(ours):.{digits}f} / {np.mean(theirs):.{digits}f}'


def accuracy_column(count: int, kmeans: list[np.ndarray]) -> dict[str, str]:
    near, far = (design_layout(count, SQUARE, work_area=area) for area in (SQUARE, FAR_ZONE))
    drawn_in = design_layout(count, SQUARE, proportional_noise=True)
    growing_noise = partial(mean_error, noise=lambda distances: 0.003 * distances)
    cases = {
        'in the square (m)': (mean_error, near),
        'the same, one anchor lost': (partial(mean_error, lose_one=True), near),
        'in the far zone, one lost': (partial(mean_error, area=FAR_ZONE, lose_one=True), far),
        'in the square, noise 0.3% of range': (growing_noise, near),
        'the same, `--proportional-noise`': (growing_noise, drawn_in),
        'experiment 2, MRE, robust': (partial(paper_mre, method='robust'), near),
        'experiment 2, MRE, l1': (partial(paper_mre, method='l1'), near),
    }
    return {name: compared(trial, designed, kmeans) for name, (trial, designed) in cases.items()}


def coherence_column(count: int, kmeans: list[np.ndarray]) -> dict[str, str]:
    layouts = {
        'Algorithm 3': [paper.algorithm_3(count, np.random.default_rng(0))],
        'K-means, median': kmeans,
        '`--objective accuracy`': [design_layout(count, SQUARE)],
        '`--objective coherence`': [design_layout(count, SQUARE, objective='coherence')],
    }
    column = {}
    for name, group in layouts.items():
        median = sorted(group, key=paper.coherence)[len(group) // 2]
        column[name] = f'{paper.coherence(median):.3f} ({paper.guaranteed_outliers(median)})'
    return column | {'Welch bound': f'{paper.welch_bound(count):.3f}'}


def main() -> None:
    rng = np.random.default_rng(0)
    kmeans = {count: [kmeans_anchors(count, rng) for _ in range(TRIALS)] for count in COUNTS}
    tables = {'designed / K-means': accuracy_column, 'coherence (guaranteed k)': coherence_column}
    for title, column_of in tables.items():
        columns = [column_of(count, kmeans[count]) for count in COUNTS]
        rows = [[name, *(column[name] for column in columns)] for name in columns[0]]
        print(markdown_table((title, *(f'm = {m}' for m in COUNTS)), rows), end='\n\n', flush=True)


if __name__ == '__main__':
    main()
