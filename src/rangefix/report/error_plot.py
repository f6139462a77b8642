"""The error against the truth: over time, and its distribution."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from rangefix.arrays import Floats
from rangefix.display.figures import BLUE, MUTED
from rangefix.display.text import metres
from rangefix.report.timeline import time_ticks
from rangefix.report.trial import Trial

_TIME_BINS = 240


def draw_errors(figure: Figure, trial: Trial, errors: Floats) -> None:
    """`errors` has an entry for each fix, NaN where it is not known. Some must be known."""
    known = np.isfinite(errors)
    if trial.is_static:
        spread = figure.add_subplot()
    else:
        over_time, spread = figure.subplots(1, 2, width_ratios=[5, 2])
        _draw_over_time(over_time, trial, np.flatnonzero(known), errors)

    shares = np.linspace(0, 1, 201)
    sizes = np.quantile(errors[known], shares)
    spread.plot(sizes, shares, color=BLUE)
    for index in (100, 190):
        spread.plot(sizes[index], shares[index], 'o', color=BLUE, ms=4)
        spread.annotate(
            metres(sizes[index]),
            (sizes[index], shares[index]),
            (4, -12),
            textcoords='offset points',
        )
    spread.set(xlabel='horizontal error (m)', title='Share of fixes within', ylim=(0, 1.02))
    spread.set_xlim(0, 1.6 * sizes[190] or 1.0)
    spread.yaxis.set_major_formatter(PercentFormatter(1))


def _draw_over_time(axes: Axes, trial: Trial, rows: np.ndarray, errors: Floats) -> None:
    start, end = trial.span
    bins = np.floor((trial.fixes.time[rows] - start) / (end - start) * _TIME_BINS)
    groups = np.split(rows, np.flatnonzero(np.diff(bins)) + 1)
    claimed = trial.fixes.ellipses()[0]
    times, median, worst, ellipse = np.array(
        [
            (
                trial.fixes.time[g].mean(),
                np.median(errors[g]),
                errors[g].max(),
                np.median(claimed[g]),
            )
            for g in groups
        ]
    ).T
    axes.fill_between(times, worst, color=BLUE, alpha=0.15, lw=0, label='worst')
    axes.plot(times, median, color=BLUE, label='median')
    axes.plot(times, ellipse, color=MUTED, lw=1, ls='--', label='95% ellipse, long semi-axis')
    ticks = time_ticks(start, end)
    axes.set_xticks(list(ticks), list(ticks.values()))
    top = 1.4 * np.nanquantile(np.fmax(worst, ellipse), 0.95)
    axes.set(
        title='Over time', ylabel='horizontal error (m)', xlim=(start, end), ylim=(0, top or 1)
    )
    axes.legend(ncols=3, loc='lower right', bbox_to_anchor=(1, 0.98))
