"""Runs the paper's experiments, with its methods and the robust one on the same scenes."""

from collections import defaultdict
from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np

from rangefix import paper
from rangefix.arrays import Bools, Floats
from rangefix.paper.reproduction.published import ANCHOR_COUNTS
from rangefix.paper.scenes import EXPERIMENTS, GAUSSIAN_NOISE_M, PaperScene
from rangefix.snapshot import locate

Outcome = dict[tuple[str, str], float]
"""One trial's figures, by metric and method."""
Results = dict[tuple[int, int, str, str], list[float]]
"""Every trial's figure, by experiment, anchor count, metric and method."""

_WORKING_LAMBDA = 0.5
WORKING_SRPCA = f'SRPCA, λ = {_WORKING_LAMBDA}'
_SRPCA_EFFORT = 40  # in trials without it, for the progress bar


def run_trials(
    trials: int, srpca_trials: int, seed: int, advance: Callable[[float], None]
) -> Results:
    """Run each experiment at each anchor count. SRPCA is slow, and gets only the first trials."""
    plan = list(product(range(trials), EXPERIMENTS, ANCHOR_COUNTS))
    with_srpca = [trial < srpca_trials and experiment != 3 for trial, experiment, _ in plan]
    effort = np.cumsum(np.where(with_srpca, _SRPCA_EFFORT, 1))
    results: Results = defaultdict(list)
    for step, (trial, experiment, anchor_count) in enumerate(plan):
        outcome = run_trial(experiment, anchor_count, seed, trial, with_srpca[step])
        for (metric, method), figure in outcome.items():
            results[experiment, anchor_count, metric, method].append(figure)
        advance(effort[step] / effort[-1])
    return dict(results)


def trial_scene(
    experiment: int, anchor_count: int, seed: int, trial: int, **options: Any
) -> PaperScene:
    """Each trial has its own random stream, so that it does not depend on how many are run."""
    rng = np.random.default_rng([seed, experiment, anchor_count, trial])
    return paper.scene(experiment, anchor_count, rng, **options)


def run_trial(
    experiment: int, anchor_count: int, seed: int, trial: int, with_srpca: bool
) -> Outcome:
    """Score every method that the experiment calls for on one scene."""
    scene = trial_scene(experiment, anchor_count, seed, trial)
    fixes = locate(scene.anchors, scene.ranges)
    ranges, truth = scene.ranges[scene.scored], scene.targets[scene.scored]
    estimates = {
        'Algorithm 1': paper.algorithm_1(scene.anchors, ranges),
        'robust': fixes.positions[scene.scored],
    }
    outcome: Outcome = {}
    if experiment == 3:
        estimates['SR-Hybrid'] = paper.sr_hybrid(scene.anchors, ranges, GAUSSIAN_NOISE_M)
        outcome['alarms', 'far zones'] = _false_alarms(scene, fixes.corrupted)
    else:
        outcome |= _identification(scene, fixes.scores, with_srpca)
        outcome |= _unaided(scene, fixes.corrupted, 'far zones')
        outcome |= _harder_scenes(experiment, anchor_count, seed, trial)
    for method, positions in estimates.items():
        metrics = paper.estimation_metrics(scene.anchors, ranges, positions, truth)
        outcome |= {(metric, method): figure for metric, figure in metrics.items()}
    return outcome


def _identification(scene: PaperScene, robust_scores: Floats, with_srpca: bool) -> Outcome:
    given = scene.anchors, scene.ranges
    alpha = int(scene.scored.sum())
    flags = {
        'Algorithm 2': paper.highest(paper.algorithm_2(*given), alpha),
        'naive': paper.naive(*given, alpha),
        'robust': paper.highest(robust_scores, alpha),
    }
    if with_srpca:
        flags['SRPCA'] = paper.srpca(*given, alpha)
        flags[WORKING_SRPCA] = paper.srpca(*given, alpha, [_WORKING_LAMBDA])
    return {
        ('IA', method): paper.identification_accuracy(flagged, scene.corrupted)
        for method, flagged in flags.items()
    }


def _harder_scenes(experiment: int, anchor_count: int, seed: int, trial: int) -> Outcome:
    """What the paper assumes away: corruption in the near zone, and no corruption at all."""
    mixed = trial_scene(experiment, anchor_count, seed, trial, both_zones=True)
    clean = trial_scene(experiment, anchor_count, seed, trial, alpha=0)
    flagged = paper.highest(paper.algorithm_2(mixed.anchors, mixed.ranges), mixed.scored.sum())
    return {
        ('found', 'both zones, Algorithm 2'): paper.identification_accuracy(flagged, mixed.scored),
        **_unaided(mixed, locate(mixed.anchors, mixed.ranges).corrupted, 'both zones'),
        ('alarms', 'none'): _false_alarms(clean, locate(clean.anchors, clean.ranges).corrupted),
    }


def _unaided(scene: PaperScene, flagged: Bools, where: str) -> Outcome:
    return {
        ('found', where): paper.identification_accuracy(flagged, scene.corrupted),
        ('alarms', where): _false_alarms(scene, flagged),
    }


def _false_alarms(scene: PaperScene, flagged: Bools) -> float:
    return 100.0 * float(flagged[~scene.corrupted].mean())
