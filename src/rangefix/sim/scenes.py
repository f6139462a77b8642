"""Scenes by name."""

import logging
from dataclasses import fields
from typing import Any

from rangefix.sim.experiments import ExperimentScene
from rangefix.sim.sea import SeaScene
from rangefix.sim.settings import SceneSettings
from rangefix.sim.stream import Scene

_log = logging.getLogger(__name__)

_USED_BY_ALL = ('scene', 'seed', 'anchor_count', 'packet_rate', 'loss')


def make_scene(scene: str = 'sea', seed: int = 0, **options: Any) -> Scene:
    """Build a scene from the fields of `SceneSettings`, as in `make_scene(**asdict(settings))`."""
    settings = SceneSettings(scene=scene, seed=seed, **options)
    if scene == 'sea':
        return SeaScene(settings)
    ignored = [
        field.name
        for field in fields(settings)
        if field.name not in _USED_BY_ALL and getattr(settings, field.name) != field.default
    ]
    if ignored:
        _log.warning('%s is as the paper defines it, and ignores: %s', scene, ', '.join(ignored))
    return ExperimentScene(settings)
