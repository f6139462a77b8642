"""Learns the radio from the notebook's sample of the past, again and again.

Lessons come often at first, and then seldom. While the readings are few or fit badly, accounts that
start from scratch compete with the one so far.
"""

from collections import deque
from dataclasses import replace

import numpy as np

from rangefix.arrays import Bools, Floats
from rangefix.engine.judge.units import unit_hint
from rangefix.engine.learn.accounts import MOSTLY_GOOD, SUSPICIOUS_NOISE, best_account
from rangefix.engine.learn.lesson import Lesson
from rangefix.engine.learn.notebook import Notebook
from rangefix.engine.learn.scoring import Syllabus
from rangefix.engine.learn.snapshot import learn_range_sensor, least_noise, spread_sample
from rangefix.engine.learn.stretches import leeways, worths
from rangefix.engine.model.calibration import OFFSET, SCALE
from rangefix.engine.model.geometry import Geometry
from rangefix.engine.model.radio import Noise, Radio
from rangefix.engine.model.rows import Rows, padded
from rangefix.engine.solve.tracks import Tracks
from rangefix.model import RangeModel
from rangefix.settings import Settings

_FIRST_LESSON, _LESSON_GROWTH, _LONGEST_PAUSE = 12, 1.5, 24
"""In readings; and at last in stretches."""
_RECENT_STRETCHES = 32.0
_ROUNDS = 4
_HOPELESS_SHARE = 0.55
_SPARE_LINKS_TO_TRUST, _SPARE_LINKS_FOR_UNITS = 20, 60
_USUAL_NOISE = 0.005
"""As a share of the layout's size."""


class School:
    """`radio` is the best account so far."""

    def __init__(self, radio: Radio, geometry: Geometry, settings: Settings, is_given: bool):
        pinned = None if radio.is_rssi else settings.noise
        if pinned or not (is_given or radio.is_rssi):
            sigma = pinned or _USUAL_NOISE * max(geometry.size, 1.0)
            radio = replace(radio, noise=Noise(variance=sigma**2))
        self.radio, self._geometry = radio, geometry
        self.is_primed = is_given or radio.is_rssi or pinned is not None
        self.readings = 0
        """How many it has learned from."""
        # A stretch of RSSI is too short and too noisy to show a lifetime.
        spreads = [0.7, 0.7, 0.3, 1] if radio.is_rssi else [1.5 if is_given else 4, 2, 1, 2]
        least = 0.3 if radio.is_rssi else least_noise(geometry.size) + 1e-5 * geometry.size
        self._syllabus = Syllabus(
            radio.noise,
            np.array(spreads),
            settings.learn and settings.method == 'robust',
            pinned,
            max(least, 1e-6),
        )
        self._length = min(max(3 * len(geometry.anchors), 32), 64)
        self._first_snapshots: deque[Rows] | None = deque(maxlen=60)
        self.notebook = Notebook(geometry.dimensions, self._length)
        self._lessons, self._unstudied, self._good_share = 0, 0, 1.0

    def prime(self, rows: Rows, live: Bools) -> Radio | str:
        """Check the unit and guess the noise by the first snapshots. Say why they are unusable."""
        seen, r = self._first_snapshots, self._geometry.dimensions
        if seen is None or not isinstance(given := self.radio.given, RangeModel):
            return self.radio
        sample = spread_sample(live.sum(axis=1) - r, 5 * _SPARE_LINKS_FOR_UNITS)
        seen.extend(rows[target, live[target]] for target in sample)
        if not seen:
            return self.radio
        counts = np.array([len(snapshot) for snapshot in seen])
        rows, live = padded(np.concatenate(seen), np.cumsum(counts) - counts, counts)
        geometry = Geometry(rows['place'], rows['drop_squared'], self._geometry.centre)
        readings = rows['value'] - self.radio.biases(rows['end']) - given.offset_m
        readings = np.where(live, readings / given.scale, np.nan)
        if hint := unit_hint(geometry, readings):
            return hint
        spare_links = int((counts - r).sum())
        if spare_links >= _SPARE_LINKS_FOR_UNITS:
            self._first_snapshots = None
        if not self.is_primed:
            self._guess(geometry, readings, spare_links)
        return self.radio

    def radio_for(self, rows: Rows) -> Radio:
        """Return the radio for a start without snapshots, by which to guess the noise.

        Until a lesson knows better, that is as large as it can be without suspicion.
        """
        if not self.is_primed:
            noise = Noise(variance=(SUSPICIOUS_NOISE * np.median(rows['value'])) ** 2 + 1e-12)
            self.radio, self.is_primed = replace(self.radio, noise=noise), True
            self._syllabus = replace(self._syllabus, first=noise)
        return self.radio

    def follow_noise(self, readings: Floats) -> None:
        """Learn the noise from (n, m) snapshots, for the methods that have no tracks."""
        has_spare = (np.isfinite(readings).sum(axis=1) > self._geometry.dimensions).any()
        if (
            has_spare
            and not (self.radio.is_rssi or self._syllabus.pinned_noise)
            and self._is_fourth()
        ):
            sensor, noise = learn_range_sensor(self._geometry, readings), self.radio.noise
            variance = (3 * noise.variance + sensor.noise_m**2) / 4
            noise = Noise(variance=variance, growth=(3 * noise.growth + sensor.noise_per_m**2) / 4)
            self.radio = replace(self.radio, noise=noise)

    def record(
        self, rows: Rows, used: Bools, leaders: Tracks, intervals: Floats, sounded: Bools
    ) -> None:
        """Note the (n, M) readings of some pupils, with what their tracks make of them."""
        if not self.radio.is_rssi:
            rows['value'] -= leaders['mean'][:, 2 * self._geometry.dimensions, None]
        good = self.notebook.record(rows, used, leaders, intervals, sounded)
        self._unstudied += len(good)
        self._good_share += (float(good.sum()) - len(good) * self._good_share) / (len(good) + 30)

    def study(self, discounted: Bools) -> bool:
        """Hold a lesson if one is due. Return whether there was one."""
        is_lost = self._good_share < _HOPELESS_SHARE and self.readings > 2 * self._length
        pause = min((_LESSON_GROWTH - 1) * self.readings, _LONGEST_PAUSE * self._length)
        if self._unstudied < (self._length if is_lost else max(pause, _FIRST_LESSON)):
            return False
        if is_lost:  # the past is no guide any more
            self.notebook.forget_past()
            self.readings, self._unstudied, self._good_share = 0, self._length, 1.0
        before, self.readings = self.readings, self.readings + self._unstudied
        self._unstudied, begun = 0, self.notebook.cut()
        stretches = np.concatenate([self.notebook.stretches, begun])
        stretches['heard'] &= ~np.isin(stretches['rows']['end'], np.flatnonzero(discounted))
        if stretches['heard'].sum() <= 1.5 * self._geometry.dimensions * len(stretches):
            return False

        stretches['worth'] = worths(stretches, self.radio.noise)
        stretches['leeway'] = leeways(stretches, self.radio)
        newer = np.argsort(np.argsort(-stretches['rows']['time'][:, -1], kind='stable'))
        pupils = len(np.unique(stretches['rows']['target'][:, 0]))
        recency = np.exp(-np.maximum(newer - pupils, 0) / (_RECENT_STRETCHES * pupils))
        is_young = self.readings < 20 * self._length
        lesson = Lesson(self.radio, stretches).studied(
            self._syllabus, recency, _ROUNDS if is_young else 2
        )
        has_doubled = int(before).bit_length() < self.readings.bit_length()
        if (has_doubled and is_young) or (lesson.good_share < MOSTLY_GOOD and self._is_fourth()):
            lesson = best_account(lesson, self._syllabus, recency, self._geometry.size)
        self.radio, self.is_primed = lesson.radio, True
        self.notebook.stretches = lesson.stretches[: len(stretches) - len(begun)]
        return True

    def _is_fourth(self) -> bool:
        self._lessons += 1
        return self._lessons % 4 == 1

    def _guess(self, geometry: Geometry, readings: Floats, spare_links: int) -> None:
        typical = max(float(np.nanmedian(readings)), 1e-3)
        sensor = learn_range_sensor(geometry, readings)
        variance = float(sensor.sigma(np.array(typical))) ** 2
        errors = self.radio.calibration.errors.copy()
        if spare_links < _SPARE_LINKS_TO_TRUST:
            # So few links may agree by luck, or pass an outlier off as noise.
            variance = max(variance, min(30**2 * variance, (_USUAL_NOISE * typical) ** 2))
            variance = min(variance, (SUSPICIOUS_NOISE * typical) ** 2)
        elif self._syllabus.calibrates:
            errors[[SCALE, OFFSET]] = sensor.scale - 1, sensor.offset_m
        noise = Noise(variance=max(variance, self._syllabus.least_noise**2))
        calibration = self.radio.calibration._replace(errors=errors)
        self.radio, self.is_primed = replace(self.radio, noise=noise, calibration=calibration), True
        self._syllabus = replace(self._syllabus, first=noise)
