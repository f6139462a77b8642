"""Small hand-made runs for the streaming engine."""

import numpy as np

from rangefix import Anchors, Localizer, Measurements, Settings, Status
from rangefix.engine.stream.replay import replay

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


CORNERS = np.array([(0, 0), (10, 0), (10, 8), (0, 8)])
ROOM = Anchors('abcd', CORNERS)


def walk(time, phase=0.0):
    """A loop inside the room, at about 0.8 m/s."""
    return np.array([5 + 3 * np.cos(0.3 * time + phase), 4 + 2.3 * np.sin(0.3 * time + phase)])


def ranged(anchors, times, path, noise=0.05, target='T', seed=0):
    """Every anchor's range at each time."""
    places = np.array([path(time) for time in times])
    ranges = np.linalg.norm(places[:, None] - anchors.positions, axis=-1).ravel()
    ranges += np.random.default_rng(seed).normal(0, noise, len(ranges))
    return Measurements(np.repeat(times, len(anchors)), target, anchors.ids * len(times), ranges)


def walked(seconds, anchors=ROOM, path=walk, **options):
    return ranged(anchors, np.arange(1, 10 * seconds + 1) / 10, path, **options)


def located(anchors, *logs, model=None, aids=None, **settings):
    log, localizer = Measurements.concatenate(logs), Localizer(anchors, Settings(**settings), model)
    steps = replay(localizer, [log[np.argsort(log.time, kind='stable')]], aids)
    return [fix for step in steps for fix in step], localizer


def misses(fixes, path):
    return np.array([miss(fix, path(fix.time)) for fix in fixes])


def sigmas(fixes, path):
    gaps = [fix.position[: len(fix.covariance)] - path(fix.time) for fix in fixes]
    pairs = zip(gaps, fixes, strict=True)
    return np.sqrt([gap @ np.linalg.solve(fix.covariance, gap) for gap, fix in pairs])


def believed(fixes):
    return [fix for fix in fixes if fix.status == Status.OK]
