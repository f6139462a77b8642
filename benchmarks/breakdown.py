"""Where accuracy breaks down: experiment 2 at m = 12, as links go missing and k and α grow.

python benchmarks/breakdown.py
"""

import numpy as np

import rangefix
from rangefix import paper
from rangefix.display.text import markdown_table

ANCHORS, TRIALS = 12, 50
SWEEPS = {
    'links missing': {f'{percent}%': {'missing': percent / 100} for percent in range(0, 70, 10)},
    'k': {str(k): {'k': k} for k in (1, 3, 4, 5, 6, 7, 9, 12)},
    'α': {str(n): {'alpha': n, 'both_zones': True} for n in (4, 10, 20, 30, 40, 50, 60, 'all')},
}
HEADER = ('MRE', 'median', 'no fix', 'found', 'clean flagged')
PAPER_HEADER = ('Alg. 1 MRE', 'median', 'no fix', 'Alg. 2 IA')


def trial(options: dict, seed: int) -> np.ndarray:
    """Give a column for each target."""
    if options.get('alpha') == 'all':
        targets = paper.scene(2, ANCHORS, np.random.default_rng(seed)).targets
        options = options | {'alpha': len(targets)}
    scene = paper.scene(2, ANCHORS, np.random.default_rng(seed), **options)
    given = scene.anchors, scene.ranges
    fixes = rangefix.locate(*given)
    errors = np.linalg.norm([fixes.positions, paper.algorithm_1(*given)] - scene.targets, axis=2)
    by_algorithm_2 = paper.highest(paper.algorithm_2(*given), scene.corrupted.sum())
    relative = errors / np.linalg.norm(scene.targets, axis=1)
    return np.vstack([scene.corrupted, fixes.corrupted, by_algorithm_2, relative])


def accuracy(errors: np.ndarray) -> list[str]:
    return [
        f'{np.nanmean(errors):.3f}',
        f'{np.nanmedian(errors):.3f}',
        f'{np.isnan(errors).mean():.0%}',
    ]


def row(options: dict) -> list[str]:
    columns = np.hstack([trial(options, seed) for seed in range(TRIALS)])
    corrupted, flagged, by_algorithm_2 = columns[:3].astype(bool)
    robust, published = columns[3:, corrupted]
    return [
        *accuracy(robust),
        f'{flagged[corrupted].mean():.0%}',
        '' if corrupted.all() else f'{flagged[~corrupted].mean():.2%}',
        *accuracy(published),
        f'{by_algorithm_2[corrupted].mean():.0%}',
    ]


if __name__ == '__main__':
    for name, sweep in SWEEPS.items():
        rows = [[label, *row(options)] for label, options in sweep.items()]
        print(markdown_table((name, *HEADER, *PAPER_HEADER), rows), end='\n\n', flush=True)
