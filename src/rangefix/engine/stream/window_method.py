"""The methods that have no memory: each fix comes from the window's medians alone."""

from dataclasses import replace

import numpy as np

from rangefix.arrays import Bools
from rangefix.engine.learn.school import School
from rangefix.engine.model.geometry import Geometry
from rangefix.engine.model.rows import Rows, row_type, to_anchors
from rangefix.engine.solve.snapshot.methods import estimate
from rangefix.engine.stream.aids.aiding import Aiding
from rangefix.engine.stream.estimates import Estimates
from rangefix.engine.stream.links import Links
from rangefix.engine.stream.readings import NOBODY, Readings, renumbered
from rangefix.settings import Settings


class WindowMethod:
    """Runs l1, sr-hybrid or least-squares. They have no use for ranges between nodes."""

    def __init__(self, geometry: Geometry, school: School, settings: Settings, aiding: Aiding):
        self.school, self._aiding = school, aiding
        self.links = Links(geometry.dimensions, len(geometry.anchors), settings.window, False)
        self._rows: Rows = np.zeros(0, row_type(geometry.dimensions))
        self._geometry, self._method = geometry, settings.method

    def step(self, readings: Readings, target_count: int, time: float) -> Estimates:
        geometry, links, school = self._geometry, self.links, self.school
        links.grow_to(target_count)
        if len(new := to_anchors(geometry, readings[readings.anchor != NOBODY])):
            links.assign(self._aiding.lend(new, geometry))
            links.note(new, time)
            links.latest[new['target'], new['link']] = new
        rows = np.concatenate([self._rows, new])
        self._rows = rows[rows['time'] > time - links.window[rows['target']]]

        medians, heard = self._medians(target_count)
        estimates = Estimates.blank(target_count, geometry.dimensions, links.patience)
        estimates.links[:] = heard.sum(axis=1)
        if isinstance(obstacle := school.prime(medians, heard), str):
            estimates.reasons[:] = obstacle
            return estimates
        values = np.where(heard, medians['value'] - school.radio.biases(medians['end']), np.nan)
        if len(new):
            school.follow_noise(values)
        sigmas = np.sqrt(np.where(medians['stated'] > 0, medians['stated'], np.nan))
        if self._aiding.moorings or self._aiding.depths:
            geometry = replace(
                geometry, anchors=medians['place'], drop_squared=medians['drop_squared']
            )
        solutions = estimate(geometry, values, school.radio.sensor, sigmas, method=self._method)
        estimates.fill(solutions, geometry.centre, medians['end'])
        return estimates

    def keep(self, kept: Bools) -> None:
        self.links.keep(kept)
        self._rows = self._rows[kept[self._rows['target']]]
        self._rows['target'] = renumbered(self._rows['target'], kept)

    def _medians(self, target_count: int) -> tuple[Rows, Bools]:
        """Return each link's median reading, with a column for each anchor, and which there are."""
        shape = target_count, len(self._geometry.anchors)
        rows = self._rows[np.lexsort([self._rows[name] for name in ('value', 'end', 'target')])]
        numbers = rows['target'] * shape[1] + rows['end']
        links, first, counts = np.unique(numbers, return_index=True, return_counts=True)
        medians, heard = np.zeros(shape, rows.dtype), np.zeros(shape, dtype=bool)
        middle = rows[first + counts // 2]
        middle['value'] = (middle['value'] + rows['value'][first + (counts - 1) // 2]) / 2
        medians.ravel()[links], heard.ravel()[links] = middle, True
        return medians, heard
