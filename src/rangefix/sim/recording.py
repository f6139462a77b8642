"""A stretch of a scene as a log and a truth table."""

import math
from collections.abc import Sequence

import numpy as np

from rangefix.files.truth import Truth
from rangefix.measurements import Measurements
from rangefix.sim.stream import Scene, SceneTruth


def step_count(scene: Scene, duration_s: float) -> int:
    """How many steps it takes to cover this long."""
    return max(1, math.ceil(duration_s / scene.period - 1e-9))


def record(scene: Scene, duration_s: float) -> tuple[Measurements, Truth]:
    """Run the scene on for this long."""
    start = (scene.time, scene.truth)
    steps = [scene.step() for _ in range(step_count(scene, duration_s))]
    log = Measurements.concatenate([step.measurements for step in steps])
    return log, truth_table([start, *((step.time, step.truth) for step in steps)])


def truth_table(snapshots: Sequence[tuple[float, SceneTruth]]) -> Truth:
    """Join the truths of successive steps, each given with its time."""
    return Truth(
        time=np.concatenate([np.full(len(truth.target), time) for time, truth in snapshots]),
        target=np.concatenate([truth.target for _, truth in snapshots]),
        position=np.concatenate([truth.position for _, truth in snapshots]),
        corrupted=np.concatenate([truth.corrupted for _, truth in snapshots]),
    )
