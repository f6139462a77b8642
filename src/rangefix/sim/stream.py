"""What all scenes share: targets send packets at a steady rate, and some are lost."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rangefix.aids import Aids
from rangefix.anchors import Anchors
from rangefix.arrays import Bools, Floats, Texts
from rangefix.measurements import Measurements
from rangefix.sim.faults import BurstLoss


@dataclass(frozen=True)
class SceneTruth:
    """All targets at one time. Between two steps they move in straight lines."""

    target: Texts
    position: Floats
    """(n, 2) or (n, 3) metres."""
    corrupted: Bools


class Step(NamedTuple):
    """The truth at `time`, and the readings since the step before, in time order."""

    time: float
    measurements: Measurements
    truth: SceneTruth


class Scene(ABC):
    """An endless run that starts at time 0. In each step, each target sends one packet."""

    truth: SceneTruth
    """As of `time`."""
    aids = Aids()
    """Those of the last step."""

    def __init__(
        self,
        anchors: Anchors,
        targets: Texts,
        packet_rate: float,
        loss: float,
        rng: np.random.Generator,
    ):
        self.anchors = anchors
        self.targets = targets
        self.period = 1 / packet_rate
        self._anchor_ids = np.array(anchors.ids, dtype=object)
        self._loss = BurstLoss((len(targets), len(anchors)), loss, self.period, rng)
        self._sent_early = rng.random(len(targets))  # as a share of the period
        self._steps = 0

    @property
    def time(self) -> float:
        return self._steps * self.period

    def step(self) -> Step:
        """Advance by one `period`."""
        self._steps += 1
        stamps = np.round(self.time - self._sent_early * self.period, 6)
        rows = self._advance(stamps)
        return Step(self.time, rows[np.argsort(rows.time, kind='stable')], self.truth)

    @abstractmethod
    def _advance(self, stamps: Floats) -> Measurements:
        """Bring `truth` and `aids` up to `time`; return what is heard of packets at `stamps`."""

    def _arrivals(self, stamps: Floats, readings: Floats, column: str) -> Measurements:
        """Turn (n, m) readings into rows, without those that are NaN or lost."""
        rows, links = np.nonzero(self._loss.step() & ~np.isnan(readings))
        heard = {column: readings[rows, links]}
        return Measurements(stamps[rows], self.targets[rows], self._anchor_ids[links], **heard)


def separate_generators(seed: int, count: int) -> list[np.random.Generator]:
    """What `Generator.spawn` gives, which the numpy 1.21 of ROS 2 Humble lacks."""
    return [np.random.default_rng(part) for part in np.random.SeedSequence(seed).spawn(count)]


def anchor_ids(count: int) -> list[str]:
    return [f'A{number}' for number in range(1, count + 1)]
