"""The scene's GNSS receivers, odometers and pressure sensors."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from rangefix.aids import Aids
from rangefix.anchors import Anchors
from rangefix.geo.geodesy import to_geodetic
from rangefix.messages.sensors import SensorComposer
from rangefix.nodes.common.base import BaseNode
from rangefix.nodes.common.topics import Topic
from rangefix.nodes.simulator.interface import GNSS, ODOMETRY, PRESSURE
from rangefix.sim.sea import SeaScene
from rangefix.sim.settings import SceneSettings
from rangefix.sim.stream import Scene
from rangefix.water import Water

_PARAMETERS = {
    GNSS: 'anchors.{}.topic',
    ODOMETRY: 'targets.{}.odometry_topic',
    PRESSURE: 'targets.{}.depth_topic',
}


class Letter(NamedTuple):
    time: float
    publisher: Any
    message: Any


class Sensors:
    def __init__(
        self, node: BaseNode, composer: SensorComposer, scene: Scene, settings: SceneSettings
    ):
        self._composer = composer
        owners = {}
        if isinstance(scene, SeaScene):
            owners = {
                GNSS: list(scene.anchors.ids) * bool(settings.swing),
                ODOMETRY: list(scene.vessels) * settings.odometry,
                PRESSURE: list(scene.targets) * bool(settings.dive),
            }
        self.publishers: dict[tuple[Topic, str], Any] = {
            (topic, owner): node.publisher(topic, topic.name.replace('<id>', owner))
            for topic, ids in owners.items()
            for owner in ids
        }

    def parameters(self) -> dict[str, str]:
        """What a localizer needs to use them."""
        return {
            _PARAMETERS[topic].format(owner): publisher.topic_name
            for (topic, owner), publisher in self.publishers.items()
        }

    def letters(self, aids: Aids, anchors: Anchors, start: float) -> list[Letter]:
        """Make one step's messages, in time order. `start` is when the scene began."""
        return sorted(self._letters(aids, anchors, start), key=lambda letter: letter.time)

    def _letters(self, aids: Aids, anchors: Anchors, start: float) -> Iterator[Letter]:
        compose = self._composer
        if (gnss := aids.anchor_positions) and anchors.datum:
            places = to_geodetic(gnss.position, anchors.datum)
            places[:, gnss.position.shape[1] :] = np.nan
            rows = zip(gnss.time + start, gnss.anchor, places.tolist(), gnss.sigma, strict=True)
            for time, anchor, place, sigma in rows:
                message = compose.gnss(time, anchor, place, sigma)
                yield Letter(time, self.publishers[GNSS, anchor], message)
        if poses := aids.odometry:
            rows = zip(poses.time + start, poses.target, poses.position, poses.yaw, strict=True)
            for time, target, position, yaw in rows:
                message = compose.reckoning(time, target, position, yaw)
                yield Letter(time, self.publishers[ODOMETRY, target], message)
        if depths := aids.depths:
            pressures = Water().pressure_pa(depths.z).tolist()
            for time, target, pascals in zip(
                depths.time + start, depths.target, pressures, strict=True
            ):
                message = compose.pressure(time, target, pascals)
                yield Letter(time, self.publishers[PRESSURE, target], message)
