"""What readings mean: a starting model, and what has been learned on top of it."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rangefix.arrays import Floats
from rangefix.engine.judge.units import unit_hint
from rangefix.engine.model.geometry import Geometry
from rangefix.engine.model.sensor import RangeSensor, RssiSensor, Sensor
from rangefix.estimate.learn import learn_range_sensor
from rangefix.model import CC2538_DEFAULTS, Model, RangeModel, RssiModel
from rangefix.settings import Settings
from rangefix.track.calibration import FIRST_BIAS, OFFSET, SCALE, Calibration
from rangefix.track.links import NEIGHBOUR_COLUMNS
from rangefix.track.noise_level import NoiseLevel

_log = logging.getLogger(__name__)

_LEAST_NOISE = np.array([0.003, 1e-5]) ** 2
_SPARE_LINKS_TO_TRUST = 20
_SNAPSHOTS_A_LESSON = 4


def rssi_model_or_default(model: Model) -> RssiModel:
    if model.rssi is None:
        _log.warning(
            'no RSSI model: assuming CC2538 radios 0.5 m over water, which may be far off. '
            'Fit one with "rangefix calibrate"'
        )
    return model.rssi or CC2538_DEFAULTS


class Channel(ABC):
    """The sensor, the biases and the noise of one kind of reading."""

    obstruction_sign: float
    """Whether an obstruction raises (1) or lowers (-1) a reading."""
    own_offset_sd: float
    """How far a target's own radio may be off."""
    is_logarithmic: bool
    """Whether readings say less and less with distance, so that a track needs holding in."""
    noise: NoiseLevel

    def __init__(self, anchor_ids: Sequence[str], first_biases: list[float], settings: Settings):
        self.calibration = Calibration(len(anchor_ids))
        self.anchor_ids = anchor_ids
        self._first_biases = np.array(first_biases)
        self._learns = settings.learn and settings.method == 'robust'

    @property
    @abstractmethod
    def sensor(self) -> Sensor: ...

    @abstractmethod
    def model_with(self, others: Model) -> Model:
        """Return `others` with what has been learned here."""

    @abstractmethod
    def noise_parts(self, distances: Floats) -> Floats:
        """Return the (..., 2) parts of a clean reading's variance."""

    @abstractmethod
    def prime(self, geometry: Geometry, readings: Floats) -> str:
        """Take a first noise level from a snapshot if need be. Say why it is unusable, or ''."""

    def relearn_noise(self, geometry: Geometry, readings: Floats) -> None:  # noqa: B027
        """Follow the noise by snapshots, for the methods that have no tracks to learn it from."""

    @abstractmethod
    def _priors(self) -> tuple[Floats, Floats, Floats]:
        """Standard deviations to consider for the scale, the offset and the biases."""

    @property
    def biases(self) -> Floats:
        """What to take off each column's readings before the sensor sees them."""
        biases = self._first_biases + self.calibration.errors[FIRST_BIAS:]
        return np.append(biases, np.zeros(NEIGHBOUR_COLUMNS)) + self.calibration.errors[OFFSET]

    @property
    def lasting_share(self) -> float:
        """How much of a link's variance no averaging removes."""
        return self.noise.persistence

    def variances(self, distances: Floats, stated_sigmas: Floats | float = np.nan) -> Floats:
        """Return a clean reading's variance. What is learned tops up what a source states."""
        return self.noise_parts(distances).sum(axis=-1) + np.fmax(stated_sigmas, 0.0) ** 2

    def revise(self, seconds: float) -> Floats:
        """Bring the calibration up to date, and return how it changed."""
        if not self._learns:
            return np.zeros(0)
        return self.calibration.revise(self._priors(), seconds)

    def _biases_by_id(self, biases: Floats) -> dict[str, float]:
        return dict(zip(self.anchor_ids, biases.tolist(), strict=False))


class RangeChannel(Channel):
    obstruction_sign = 1.0
    own_offset_sd = 0.0
    is_logarithmic = False

    def __init__(self, anchor_ids: Sequence[str], model: RangeModel | None, settings: Settings):
        self._first = first = model or RangeModel(noise_m=1.0, noise_per_m=0.001)
        if settings.noise is not None:
            first = replace(first, noise_m=settings.noise, noise_per_m=0.0)
        biases = [first.anchor_bias_m.get(anchor, 0.0) for anchor in anchor_ids]
        super().__init__(anchor_ids, biases, settings)
        self._primed = model is not None or settings.noise is not None
        self._typical_range_m = 0.0
        self._unit_mistake = ''
        self._snapshots = 0
        levels = np.array([first.noise_m, first.noise_per_m]) ** 2
        pinned = settings.noise is not None
        self.noise = NoiseLevel(levels, levels if pinned else _LEAST_NOISE, pinned)

    @property
    def sensor(self) -> RangeSensor:
        noise_m, noise_per_m = np.sqrt(self.noise.levels).tolist()
        return RangeSensor(
            scale=max(self._first.scale + float(self.calibration.errors[SCALE]), 1e-3),
            offset_m=self._first.offset_m,
            noise_m=noise_m,
            noise_per_m=noise_per_m,
        )

    def model_with(self, others: Model) -> Model:
        if not self._primed:
            return others
        sensor, errors = self.sensor, self.calibration.errors
        biases = self._biases_by_id(self._first_biases + errors[FIRST_BIAS:])
        learned = RangeModel(
            scale=sensor.scale,
            offset_m=sensor.offset_m + float(errors[OFFSET]),
            anchor_bias_m={**self._first.anchor_bias_m, **biases},
            noise_m=sensor.noise_m,
            noise_per_m=sensor.noise_per_m,
        )
        return replace(others, ranges=learned)

    def noise_parts(self, distances: Floats) -> Floats:
        floor, per_m2 = self.noise.levels
        return np.stack([np.full(distances.shape, floor), per_m2 * distances**2], axis=-1)

    def prime(self, geometry: Geometry, readings: Floats) -> str:
        heard = ~np.isnan(readings)
        spare_links = np.maximum(heard.sum(axis=1) - geometry.dimensions, 0).sum()
        if not spare_links:
            return self._unit_mistake
        typical = max(float(np.median(readings[heard])), 1.0)
        if not self._typical_range_m:
            self._unit_mistake = unit_hint(geometry, readings)
            if self._unit_mistake:
                return self._unit_mistake
            self._typical_range_m = typical
        self._typical_range_m += 0.1 * (typical - self._typical_range_m)
        if not self._primed:
            self._primed = True
            self._guess_noise(geometry, readings, spare_links)
        return ''

    def relearn_noise(self, geometry: Geometry, readings: Floats) -> None:
        self._snapshots += 1
        has_spare = (np.isfinite(readings).sum(axis=1) > geometry.dimensions).any()
        if has_spare and self._snapshots % _SNAPSHOTS_A_LESSON == 0:
            sensor = learn_range_sensor(geometry, readings)
            self.noise.move_towards(np.array([sensor.noise_m, sensor.noise_per_m]) ** 2)

    def _guess_noise(self, geometry: Geometry, readings: Floats, spare_links: int) -> None:
        typical = self._typical_range_m
        sensor = learn_range_sensor(geometry, readings)
        variance = float(sensor.sigma(np.array(typical))) ** 2
        if spare_links < _SPARE_LINKS_TO_TRUST:
            # So few links may agree by luck, or pass an outlier off as noise.
            variance = max(variance, min(30**2 * variance, (0.01 * typical) ** 2))
            variance = min(variance, (1.0 + 0.02 * typical) ** 2)
            levels = variance * np.array([0.75, 0.25 / typical**2])
        else:
            levels = np.array([sensor.noise_m, sensor.noise_per_m]) ** 2
            if self._learns:
                self.calibration.errors[[SCALE, OFFSET]] = sensor.scale - 1, sensor.offset_m
        self.noise = NoiseLevel(levels, _LEAST_NOISE, pinned=False)

    def _priors(self) -> tuple[Floats, Floats, Floats]:
        sigma = float(np.sqrt(self.variances(np.array(self._typical_range_m))))
        # Biases that are large beside the ranges are obstructions or misplaced anchors instead.
        bias = min(sigma, 0.1 + 0.005 * self._typical_range_m)
        offsets = np.array([0.3 * bias, 0.3 + 2 * bias])
        return np.array([0.002, 0.05]), offsets, bias * np.array([0.1, 0.5, 2.0])


class RssiChannel(Channel):
    obstruction_sign = -1.0
    is_logarithmic = True

    def __init__(self, anchor_ids: Sequence[str], model: RssiModel, settings: Settings):
        biases = [model.anchor_offset_db.get(anchor, 0.0) for anchor in anchor_ids]
        super().__init__(anchor_ids, biases, settings)
        self._first = model
        self._sensor = RssiSensor(model)
        self.own_offset_sd = 2.0 if settings.learn else 0.0
        self.noise = NoiseLevel(np.array([1.0, 0.0]), np.array([0.1, 0.0]), pinned=False)

    @property
    def sensor(self) -> RssiSensor:
        return self._sensor

    @property
    def lasting_share(self) -> float:
        """A still target's position takes up much of its shadowing, which then goes unseen."""
        if self._first is CC2538_DEFAULTS:  # whose spreads are guesses
            return self.noise.persistence
        shadowing, fading = self._first.shadowing_db, self._first.fading_db
        return max(self.noise.persistence, shadowing**2 / (shadowing**2 + fading**2 + 1e-12))

    def model_with(self, others: Model) -> Model:
        first, factor = self._first, float(np.sqrt(self.noise.levels[0]))
        learned = replace(
            first,
            anchor_offset_db={**first.anchor_offset_db, **self._biases_by_id(self.biases)},
            shadowing_db=factor * first.shadowing_db,
            fading_db=factor * first.fading_db,
        )
        return replace(others, rssi=learned)

    def noise_parts(self, distances: Floats) -> Floats:
        return self.noise.levels * self._sensor.sigma(distances)[..., None] ** 2

    def prime(self, geometry: Geometry, readings: Floats) -> str:
        return ''  # an RSSI model always states its noise

    def _priors(self) -> tuple[Floats, Floats, Floats]:
        return np.zeros(1), np.array([0.5, 3.0]), np.array([0.5, 2.0])
