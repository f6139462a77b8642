"""One running method for ranges and one for RSSI, each set up when its first reading comes."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from rangefix.anchors import Anchors
from rangefix.arrays import Bools, Floats
from rangefix.engine.judge.anchor_faults import AnchorFault
from rangefix.engine.learn.school import School
from rangefix.engine.model.geometry import Geometry
from rangefix.engine.model.radio import Radio, rssi_model_or_default
from rangefix.engine.stream.aids.aiding import Aiding
from rangefix.engine.stream.estimates import Estimates
from rangefix.engine.stream.links import Links
from rangefix.engine.stream.readings import NOBODY, Readings
from rangefix.engine.stream.tracker import Tracker
from rangefix.engine.stream.window_method import WindowMethod
from rangefix.model import Model, RangeModel
from rangefix.settings import Settings

_log = logging.getLogger(__name__)

Attendant = Callable[[Tracker, Sequence[str]], None]
"""Is shown each tracker before its step, with the targets' ids."""


class Methods:
    """A target that has both kinds of reading is placed by its ranges, while they suffice."""

    def __init__(self, anchors: Anchors, settings: Settings, model: Model, aiding: Aiding):
        self._aiding = aiding
        self._anchors, self._settings, self._first_model = anchors, settings, model
        self._geometry = Geometry.of(anchors.positions, settings.height, settings.side)
        self._by_kind: dict[bool, Tracker | WindowMethod] = {}

    @property
    def model(self) -> Model:
        model = self._first_model
        for method in self._by_kind.values():
            if method.school.is_primed:
                model = method.school.radio.model_with(model)
        return model

    def step(
        self,
        readings: Readings,
        target_ids: Sequence[str],
        time: float,
        attendant: Attendant | None = None,
    ) -> Estimates:
        target_count = len(target_ids)
        readings = self._without_target_offsets(readings, target_ids)
        for is_rssi in set(readings.is_rssi.tolist()) - set(self._by_kind):
            self._set_up(is_rssi)

        estimates = None
        for is_rssi, method in sorted(self._by_kind.items()):
            if attendant and isinstance(method, Tracker):
                attendant(method, target_ids)
            found = method.step(readings[readings.is_rssi == is_rssi], target_count, time)
            estimates = found if estimates is None else estimates.filled_from(found)
            if isinstance(method, Tracker) and method.links.habits.repeats.any():
                self._name_stuck(method.links, target_ids)
        return estimates or Estimates.blank(
            target_count, self._geometry.dimensions, np.zeros(target_count)
        )

    def keep(self, kept: Bools) -> None:
        for method in self._by_kind.values():
            method.keep(kept)

    def rounds(self, target_count: int) -> Floats:
        """Return each target's usual time between two readings of one link, or 0 if unknown."""
        rounds = np.zeros(target_count)
        for links in (method.links for method in self._by_kind.values()):
            rounds = np.maximum(rounds, links.interval * (links.intervals_seen > links.width))
        return rounds

    def anchors_heard(self, time: float) -> Bools:
        heard = np.zeros(len(self._anchors), dtype=bool)
        for method in self._by_kind.values():
            ends = method.links.ends[method.links.live(time, windows=2.0)]
            heard[ends[ends < len(heard)]] = True
        return heard

    def faults(self) -> list[AnchorFault]:
        trackers = (method for method in self._by_kind.values() if isinstance(method, Tracker))
        return [fault for tracker in trackers for fault in tracker.watch.faults.values()]

    def continued(self, anchors: Anchors, settings: Settings) -> 'Methods':
        """Return methods for a new configuration, with the readings, tracks and model so far."""
        successor = Methods(anchors, settings, self._model_for(anchors), self._aiding)
        numbers = {anchor: number for number, anchor in enumerate(anchors.ids)}
        ends = np.array([numbers.get(anchor, NOBODY) for anchor in self._anchors.ids], dtype=int)
        for is_rssi, old in self._by_kind.items():
            new = successor._set_up(is_rssi)
            new.links.take_over(old.links, ends)
            if isinstance(old, Tracker) and isinstance(new, Tracker):
                new.take_over(old)
        return successor

    def _set_up(self, is_rssi: bool) -> Tracker | WindowMethod:
        model, settings = self._first_model, self._settings
        given = rssi_model_or_default(model) if is_rssi else model.ranges
        radio = Radio.of(given or RangeModel(noise_m=0.0), self._anchors.ids)
        school = School(radio, self._geometry, settings, is_given=given is not None)
        kind = Tracker if settings.method == 'robust' else WindowMethod
        self._by_kind[is_rssi] = method = kind(self._geometry, school, settings, self._aiding)
        return method

    def _name_stuck(self, links: Links, target_ids: Sequence[str]) -> None:
        for target, link in zip(*links.habits.newly_stuck(), strict=True):
            _log.warning(
                'the range between %r and %r repeats itself exactly: dropping it as stuck',
                target_ids[target],
                [*self._anchors.ids, *target_ids][links.ends[target, link]],
            )

    def _without_target_offsets(self, readings: Readings, target_ids: Sequence[str]) -> Readings:
        model = self._first_model.rssi
        if model is None or not model.target_offset_db:
            return readings
        offsets = np.array([model.target_offset_db.get(target, 0.0) for target in target_ids])
        return replace(readings, value=readings.value - readings.is_rssi * offsets[readings.target])

    def _model_for(self, anchors: Anchors) -> Model:
        """A moved anchor's learned bias was partly its wrong position, so it starts afresh."""
        model, first = self.model, self._first_model.ranges
        if model.ranges is None:
            return model
        before = dict(zip(self._anchors.ids, self._anchors.positions.tolist(), strict=True))
        biases = dict(model.ranges.anchor_bias_m)
        for anchor, position in zip(anchors.ids, anchors.positions.tolist(), strict=True):
            if before.get(anchor, position) != position:
                biases[anchor] = first.anchor_bias_m.get(anchor, 0.0) if first else 0.0
        return replace(model, ranges=replace(model.ranges, anchor_bias_m=biases))
