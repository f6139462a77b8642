"""The tracker on random deployments, beside a plain fit and an oracle.

    python benchmarks/proving_ground.py [--seeds 3000 3200] [--kinds white ...] [--picture FILE]

The method was designed on seeds below 2200.
"""

import argparse
import logging
from multiprocessing import Pool

import numpy as np
from proving.aided import AIDS, with_aid
from proving.deployments import FLAWS, draw
from proving.trial import SETTLED, Trial, summary

WORST_DRAWN = 6


def deployment(seed, kind):
    return draw(seed, kind) if kind in FLAWS else with_aid(draw(seed), kind, seed)


def tally(seed, kind):
    logging.disable(logging.WARNING)
    drawn = deployment(seed, kind)
    return drawn and {**Trial.of(drawn).tally(), 'case': (seed, kind)}


def draw_worst(tallies, path):
    """Draw the worst target of each of the runs with the most confident wrong fixes."""
    import matplotlib.pyplot as plt

    worst = sorted(tallies, key=lambda t: (t['beyond 5σ'], t['over oracle']))[-WORST_DRAWN:][::-1]
    figure, rows = plt.subplots(
        len(worst), 2, figsize=(14, 3.5 * len(worst)), squeeze=False, width_ratios=[1, 2]
    )
    for (chart, history), case in zip(rows, worst, strict=True):
        trial = Trial.of(drawn := deployment(*case['case']))
        target = np.nansum(trial.sigmas[SETTLED:] ** 2, axis=0).argmax()
        chart.plot(*drawn.truth[:, target, :2].T, 'k', *trial.positions[:, target, :2].T, '.')
        chart.plot(*drawn.anchors.positions[:, :2].T, 'r^')
        chart.set_aspect('equal', 'datalim')
        errors, spreads = trial.errors[:, target], trial.covariances[:, target, :2, :2]
        history.semilogy(errors, label='error, m')
        history.semilogy(np.einsum('tii->t', spreads) ** 0.5, label='σ, m')
        history.semilogy(np.where(trial.is_ok[:, target], np.nan, errors), 'rx', label='not ok')
        history.set(title=f'{drawn.title} ({case["case"][1]})', xlabel='round')
        history.title.set_size('small')
        history.legend()
    figure.tight_layout()
    figure.savefig(path, dpi=80)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('--seeds', type=int, nargs=2, default=(3000, 3200))
    parser.add_argument('--kinds', nargs='+', choices=FLAWS + AIDS, default=FLAWS + AIDS)
    parser.add_argument('--picture', help='where to draw the worst runs')
    options, columns, everything = parser.parse_args(), [], []
    with Pool() as pool:
        for kind in options.kinds:
            cases = [(seed, kind) for seed in range(*options.seeds)]
            everything += (tallies := [t for t in pool.starmap(tally, cases, 1) if t])
            columns.append(summary(tallies))
    print('| | ' + ' | '.join(options.kinds) + ' |\n' + '|---' * (1 + len(columns)) + '|')
    for name in columns[0]:
        cells = (format(column[name], '.2f' if 'median' in name else '.2%') for column in columns)
        print(f'| {name} | {" | ".join(cells)} |')
    if options.picture:
        draw_worst(everything, options.picture)


if __name__ == '__main__':
    main()
