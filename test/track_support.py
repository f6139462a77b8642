"""Small hand-made runs for the streaming engine."""

import numpy as np

from rangefix import Anchors, Localizer, Measurements, Settings

SIX = Anchors(
    ['A1', 'A2', 'A3', 'A4', 'A5', 'A6'],
    [(0, 0), (100, 0), (100, 100), (0, 100), (50, -20), (-20, 50)],
)


class Voyage:
    """Feeds a localizer one round of ranges a second."""

    def __init__(self, anchors=SIX, noise=0.1, model=None, **settings):
        self.localizer = Localizer(anchors, Settings(**settings), model)
        self.places = dict(zip(anchors.ids, anchors.positions, strict=True))
        self.noise, self.time, self.history = noise, 0.0, []
        self.rng = np.random.default_rng(0)

    def run(self, seconds, paths, heard=None, error=None):
        """`paths` maps ids to points or functions of time. Return the last fixes, by id.

        `heard` lists the far ends for all targets, or maps ids to such lists. `error` is a function
        of the target, the far end and the distance.
        """
        for _ in range(seconds):
            self.time += 1.0
            now = {name: np.array(p(self.time) if callable(p) else p) for name, p in paths.items()}
            for target, position in now.items():
                ends = heard.get(target) if isinstance(heard, dict) else heard
                for end in self.places if ends is None else ends:
                    distance = np.linalg.norm(position - {**self.places, **now}[end])
                    wrong = error(target, end, distance) if error else 0.0
                    reading = distance + wrong + self.rng.normal(0, self.noise)
                    self.localizer.add(Measurements(self.time, target, end, reading))
            self.history.append({fix.target: fix for fix in self.localizer.fixes(self.time)})
        return self.history[-1]

    def anchor(self, name):
        return next(record for record in self.localizer.health().anchors if record.anchor == name)


def miss(fix, point):
    return np.linalg.norm(fix.position[: len(point)] - point)


def on_links(metres, *links):
    return lambda target, end, _: metres * ((target, end) in links)


def circling(time):
    return 50 + 35 * np.cos(time / 20), 45 + 35 * np.sin(time / 20)


def scattered(count):
    points = np.random.default_rng(1).uniform(5, 95, (count, 2))
    return {f'T{number}': point for number, point in enumerate(points)}
