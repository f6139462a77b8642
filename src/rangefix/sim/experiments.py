"""The paper's experiments as streams."""

import numpy as np

from rangefix.anchors import Anchors
from rangefix.arrays import Floats
from rangefix.measurements import Measurements
from rangefix.paper.scenes import paper_ranges, paper_scene
from rangefix.sim.settings import SceneSettings
from rangefix.sim.stream import Scene, SceneTruth, anchor_ids, separate_generators

_BAD_LINKS = 3


class ExperimentScene(Scene):
    """One trial whose targets stay put and whose bad links stay bad, measured again and again."""

    def __init__(self, settings: SceneSettings):
        self._experiment = int(settings.scene.removeprefix('paper-'))
        self._rng, loss_rng = separate_generators(settings.seed, 2)
        count = settings.anchor_count
        self._trial = paper_scene(self._experiment, count, self._rng, k=min(_BAD_LINKS, count))
        anchors = Anchors(anchor_ids(count), self._trial.anchors)
        targets = np.array([f'T{n + 1}' for n in range(len(self._trial.targets))], dtype=object)
        super().__init__(anchors, targets, settings.packet_rate, settings.loss or 0.0, loss_rng)
        self.truth = SceneTruth(targets, self._trial.targets, self._trial.corrupted)

    def _advance(self, stamps: Floats) -> Measurements:
        trial = self._trial
        ranges = paper_ranges(self._experiment, trial.distances, trial.bad_links, self._rng)
        return self._arrivals(stamps, np.maximum(ranges, 0.0), 'range')
