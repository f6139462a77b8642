"""The links that each target heard, and how a position fits them."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rangefix.arrays import Bools, Floats, Ints
from rangefix.estimate.geometry import Geometry
from rangefix.estimate.sensor import Sensor

_NEAREST_M = 1e-9


class Misfit(NamedTuple):
    """A position against each of its links, all (..., k)."""

    distances: Floats
    sigmas: Floats
    residuals: Floats
    """In units of `sigmas`, positive where the link seems too long, and 0 where not heard."""


@dataclass(frozen=True)
class Links:
    """Each target's heard links, shortest first, padded to a common number k.

    Packing makes the cost follow the anchors heard and not those configured. Sorting makes every
    result independent of the anchors' order. Indexing selects targets.
    """

    ends: Floats
    """(n, r, k) positions of the far ends."""
    drop_squared: Floats
    readings: Floats
    given_sigmas: Floats
    """NaN where the sensor's own applies."""
    heard: Bools
    columns: Ints
    """Where each link stood in the caller's (n, m) arrays."""
    sensor: Sensor
    sign: float
    """1 if readings rise with distance, else -1."""

    @classmethod
    def of(
        cls, geometry: Geometry, readings: Floats, sensor: Sensor, sigmas: Floats | None = None
    ) -> 'Links':
        """Pack (n, m) readings, in which whatever is not finite is a missing link."""
        one_metre = np.ones(1)
        sign = -1.0 if sensor.slope(one_metre)[0] < 0 else 1.0
        heard = np.isfinite(readings)
        order = np.argsort(np.where(heard, sign * readings, np.inf), axis=1, kind='stable')
        columns = order[:, : heard.sum(axis=1).max(initial=0)]
        packed = np.arange(len(readings))[:, None], columns
        heard = heard[packed]
        ends = geometry.anchors[packed if geometry.anchors.ndim == 3 else columns]
        drops = geometry.drop_squared[packed if geometry.drop_squared.ndim == 2 else columns]
        given = np.full(heard.shape, np.nan) if sigmas is None else sigmas[packed]
        return cls(
            np.ascontiguousarray(np.where(heard[:, None], ends.swapaxes(1, 2), 0.0)),
            np.where(heard, drops, 0.0),
            np.where(heard, readings[packed], sensor.expected(one_metre)),
            np.where(heard & np.isfinite(given) & (given > 0), given, np.nan),
            heard,
            columns,
            sensor,
            sign,
        )

    def __len__(self) -> int:
        return len(self.heard)

    def __getitem__(self, rows: Any) -> 'Links':
        return Links(
            self.ends[rows],
            self.drop_squared[rows],
            self.readings[rows],
            self.given_sigmas[rows],
            self.heard[rows],
            self.columns[rows],
            self.sensor,
            self.sign,
        )

    @property
    def dimensions(self) -> int:
        return self.ends.shape[-2]

    @property
    def counts(self) -> Ints:
        return self.heard.sum(axis=-1)

    def lengths(self) -> Floats:
        """Return the distances that the readings stand for."""
        return self.sensor.distance(self.readings)

    def sigmas(self, distances: Floats) -> Floats:
        own = self.sensor.sigma(distances)
        return np.where(np.isnan(self.given_sigmas), own, self.given_sigmas)

    def misfit(self, positions: Floats) -> Misfit:
        """Compare (..., r) positions with the links. Use `links[:, None]` for several a target."""
        squared = self.drop_squared
        for axis in range(self.dimensions):
            squared = squared + (positions[..., axis, None] - self.ends[..., axis, :]) ** 2
        distances = np.sqrt(squared) + _NEAREST_M
        sigmas = self.sigmas(distances)
        errors = self.readings - self.sensor.expected(distances)
        return Misfit(distances, sigmas, errors / sigmas * (self.sign * self.heard))

    def gains(self, misfit: Misfit) -> Floats:
        """Return how many sigmas a metre of distance is worth on each link."""
        return np.abs(self.sensor.slope(misfit.distances)) / misfit.sigmas

    def directions(self, positions: Floats, misfit: Misfit) -> Floats:
        """Return the (n, r, k) gradients of the distances."""
        return (positions[..., None] - self.ends) / misfit.distances[..., None, :]

    def unpack(self, values: Any, width: int) -> Any:
        """Spread (n, k) values back over the caller's columns, with zeros for the rest."""
        spread = np.zeros((len(self), width), dtype=values.dtype)
        np.put_along_axis(spread, self.columns, values * self.heard, axis=1)
        return spread
