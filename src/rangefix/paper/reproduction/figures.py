"""The paper's pictures: its scene, and its estimates of the corrupted nodes."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rangefix import paper
from rangefix.arrays import Floats
from rangefix.display.figures import AMBER, BLUE, INK, MUTED, RED, new_figure, save_figure
from rangefix.paper.reproduction.trials import trial_scene
from rangefix.paper.scenes import PaperScene
from rangefix.snapshot import locate


def save_scene(path: Path, seed: int) -> None:
    """Draw the first trial of experiment 2 with 12 anchors: all of it, and its near zone."""
    scene = trial_scene(2, 12, seed, trial=0)
    with new_figure(10, 3.7) as figure:
        whole, near = figure.subplots(1, 2, width_ratios=(2.5, 1))
        for axes, title in ((whole, 'The scene, m = 12'), (near, 'Its near zone')):
            _draw_anchors(axes, scene, title)
            axes.scatter(*scene.targets[~scene.far].T, s=12, c=BLUE, label='near target')
        whole.scatter(
            *scene.targets[scene.far & ~scene.scored].T, s=12, c=MUTED, label='far target'
        )
        whole.scatter(*scene.targets[scene.scored].T, s=30, c=RED, label='corrupted')
        _finish(figure, path)


def save_estimates(path: Path, seed: int) -> None:
    """Draw the first trials of experiment 2 with 6 and with 9 anchors."""
    with new_figure(10, 2.8) as figure:
        panels = figure.subplots(1, 2, sharex=True, sharey=True)
        for axes, anchor_count in zip(panels, (6, 9), strict=True):
            scene = trial_scene(2, anchor_count, seed, trial=0)
            truth = scene.targets[scene.scored]
            _draw_anchors(axes, scene, f'Corrupted nodes in experiment 2, m = {anchor_count}')
            axes.scatter(*truth.T, s=70, fc='none', ec=INK, label='truth')
            published = paper.algorithm_1(scene.anchors, scene.ranges[scene.scored])
            robust = locate(scene.anchors, scene.ranges).positions[scene.scored]
            _draw_estimates(axes, truth, published, AMBER, 's', 'Algorithm 1')
            _draw_estimates(axes, truth, robust, BLUE, 'o', 'robust')
            axes.update_datalim([(0, -750), (0, 550)])  # room for the far zones
        _finish(figure, path)


def _draw_anchors(axes: Axes, scene: PaperScene, title: str) -> None:
    x, y = scene.anchors.T
    axes.scatter(x[:-1], y[:-1], s=45, c=INK, marker='^', label='anchor')
    axes.scatter(x[-1], y[-1], s=90, c=INK, marker='*', label='central anchor')
    axes.set(title=title, xlabel='x (m)', ylabel='y (m)', aspect='equal')


def _draw_estimates(
    axes: Axes, truth: Floats, estimates: Floats, colour: str, marker: str, name: str
) -> None:
    axes.plot(*np.transpose([truth, estimates], (2, 0, 1)), color=colour, lw=0.8)
    x, y = estimates.T
    axes.scatter(x, y, s=16, c=colour, marker=marker, label=name, zorder=3)


def _finish(figure: Figure, path: Path) -> None:
    handles = figure.axes[0].get_legend_handles_labels()[0]
    figure.legend(handles=handles, loc='outside lower center', ncols=len(handles))
    save_figure(figure, path)
