"""The error against the truth: over time, and its distribution.

The scales are logarithmic, so that the usual errors can be read with the worst in view.
"""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, PercentFormatter

from rangefix.arrays import Floats
from rangefix.display.figures import BLUE, GRID, MUTED, RED
from rangefix.display.text import metres
from rangefix.report.timeline import time_ticks
from rangefix.report.trial import Trial

_TIME_BINS = 240
_FINEST_M = 1e-3


def draw_errors(figure: Figure, trial: Trial, errors: Floats) -> None:
    """`errors` has an entry for each fix, NaN where it is not known. Some must be known."""
    known = np.isfinite(errors)
    shares = np.linspace(0, 1, 201)
    sizes = np.quantile(errors[known], shares)
    limits = (max(sizes[10], _FINEST_M) / 1.5, max(sizes[-1], _FINEST_M) * 2)
    if trial.is_static:
        spread = figure.add_subplot()
    else:
        over_time, spread = figure.subplots(1, 2, gridspec_kw={'width_ratios': [5, 2]})
        over_time.set(yscale='log', ylim=limits)
        _draw_over_time(over_time, trial, errors)
        _number(over_time.yaxis, limits, most=10)

    spread.set(xscale='log', xlim=limits, ylim=(0, 1.04))
    spread.plot(sizes, shares, color=BLUE)
    for index in (100, 190):
        spread.plot(sizes[index], shares[index], 'o', color=BLUE, ms=4)
        spread.annotate(
            metres(sizes[index]),
            (sizes[index], shares[index]),
            (4, -12),
            textcoords='offset points',
        )
    spread.plot(sizes[-1], 1, 'o', color=RED, ms=4)
    spread.set(xlabel='horizontal error (m)', title='Share of fixes within')
    _number(spread.xaxis, limits, most=6)
    spread.yaxis.set_major_formatter(PercentFormatter(1))


def _number(axis: Axis, limits: tuple[float, float], most: int) -> None:
    has_room = 3 * np.log10(limits[1] / limits[0]) <= most
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if has_room else (1,)))
    axis.set_major_formatter('{x:g}')
    axis.set_minor_formatter(NullFormatter())


def _draw_over_time(axes: Axes, trial: Trial, errors: Floats) -> None:
    fixes, (start, end) = trial.fixes, trial.span
    rows = np.flatnonzero(np.isfinite(errors))
    bins = np.floor((fixes.time[rows] - start) / ((end - start) or 1) * _TIME_BINS)
    claimed = fixes.ellipses()[0]
    points: list[tuple[Any, ...]] = []
    covered = fixes.time[rows[0]]
    for group in np.split(rows, np.flatnonzero(np.diff(bins)) + 1):
        if (first := fixes.time[group[0]]) > covered + (end - start) / _TIME_BINS:
            axes.axvspan(covered, first, color=GRID, lw=0)  # no line may suggest positions there
            points.append((np.nan,) * 4)
        covered = max(covered, trial.in_force_until[group].max())
        own = errors[group]
        points.append(
            (fixes.time[group].mean(), np.median(own), own.max(), np.median(claimed[group]))
        )
    times, median, worst, ellipse = np.transpose(points)
    axes.fill_between(times, median, worst, color=BLUE, alpha=0.25, lw=0.8, label='worst')
    axes.plot(times, median, '.-', ms=1.5, color=BLUE, label='median')
    axes.plot(times, ellipse, color=MUTED, lw=1, ls='--', label='95% ellipse, long semi-axis')
    peak = int(np.nanargmax(errors))
    axes.plot(fixes.time[peak], errors[peak], 'o', color=RED, ms=4, label=metres(errors[peak]))
    ticks = time_ticks(start, end)
    axes.set_xticks(list(ticks), list(ticks.values()))
    axes.set(title='Over time', ylabel='horizontal error (m)', xlim=(start, end))
    axes.legend(ncol=4, loc='lower right', bbox_to_anchor=(1, 0.98))
