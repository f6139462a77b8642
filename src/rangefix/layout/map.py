"""The map of a layout's predicted error."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Polygon
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator
from scipy.interpolate import NearestNDInterpolator

from rangefix.arrays import Floats
from rangefix.display.figures import AMBER, INK, MUTED, RED, label, new_figure, save_figure
from rangefix.layout.area import Area
from rangefix.layout.assess import BLIND, Assessment

_MOST_LABELS = 30


def save_layout_map(path: Path, found: Assessment, area: Area) -> None:
    """Draw the error over `area` with all anchors, and with each place's most needed one lost."""
    panels = {
        'With all anchors': found.error_m,
        'With the most needed anchor lost': found.error_without_m.max(axis=1),
    }
    # The scale ends where the layout is blind, or a few singular points would take all the colour.
    low = min(found.error_m.min(), BLIND * found.noise_m / 2)
    high = np.clip(np.max([*panels.values()]), 1.2 * low, BLIND * found.noise_m)
    width, height = np.ptp(np.vstack([area.corners, found.anchors.positions[:, :2]]), axis=0)
    with new_figure(10, np.clip(1.3 + 4 * height / width, 2.8, 7)) as figure:
        both = figure.subplots(1, 2, sharex=True, sharey=True)
        for axes, (title, error_m) in zip(both, panels.items(), strict=True):
            axes.set(title=title, xlabel='east (m)', aspect='equal')
            axes.grid(False)
            axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
            cells = _cells(found, area, np.minimum(error_m, high))
            image = axes.pcolormesh(*cells, norm=LogNorm(low, high), cmap='YlGnBu', rasterized=True)
            image.set_clip_path(axes.add_patch(Polygon(area.corners, fc='none', ec=MUTED, lw=0.8)))
            axes.use_sticky_edges = False
            _draw_anchors(axes, found)
        both[0].set_ylabel('north (m)')
        bar = figure.colorbar(image, ax=both, shrink=0.8, extend='max')
        bar.set_label(f'predicted error (m), at {found.noise_m:g} m of noise')
        ticks = np.geomspace(low, high, 5)
        bar.set_ticks(ticks.tolist(), labels=[f'{float(f"{tick:.2g}"):g}' for tick in ticks])
        bar.minorticks_off()
        weakest = Line2D([], [], color=AMBER, marker='^', ls='', label='weakest anchor')
        handles = [weakest, *_hatch_trouble(both[0], found, area)]
        figure.legend(handles=handles, loc='outside lower center', ncols=len(handles))
        save_figure(figure, path)


def _cells(found: Assessment, area: Area, values: Floats) -> tuple[Floats, Floats, Floats]:
    """Spread the values over a regular grid that covers the area, each cell taking its nearest."""
    x, y = np.meshgrid(*np.linspace(area.bounds[0], area.bounds[1], 200).T)
    return x, y, NearestNDInterpolator(found.points[:, :2], values)(x, y)


def _hatch_trouble(axes: Axes, found: Assessment, area: Area) -> list[Patch]:
    handles = []
    for name, chosen, hatch in (('ambiguous', found.ambiguous, '//'), ('blind', found.blind, 'xx')):
        if chosen.any():
            cells = _cells(found, area, chosen.astype(float))
            before = set(axes.collections)
            axes.contourf(*cells, levels=[0.5, 1.5], colors='none', hatches=[hatch])
            for region in set(axes.collections) - before:
                region.set(edgecolor=RED, linewidth=0, clip_path=axes.patches[0])
            handles.append(Patch(fc='none', ec=RED, hatch=hatch, label=name))
    return handles


def _draw_anchors(axes: Axes, found: Assessment) -> None:
    positions = found.anchors.positions[:, :2]
    colours = [AMBER if index == found.weakest else INK for index in range(len(positions))]
    axes.scatter(
        positions[:, 0], positions[:, 1], s=80, c=colours, marker='^', ec='white', zorder=4
    )
    for index, anchor in enumerate(found.anchors.ids):
        if len(positions) <= _MOST_LABELS or index == found.weakest:
            note = axes.annotate(
                label(anchor), positions[index], (5, 5), textcoords='offset points'
            )
            note.set(in_layout=False, path_effects=[withStroke(linewidth=2.5, foreground='white')])
