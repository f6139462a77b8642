"""Scenes by name."""

from typing import Any

from rangefix.sim.sea import SeaScene
from rangefix.sim.settings import SceneSettings
from rangefix.sim.stream import Scene


def make_scene(scene: str = 'sea', seed: int = 0, **options: Any) -> Scene:
    """Build a scene from the fields of `SceneSettings`, as in `make_scene(**asdict(settings))`."""
    return SeaScene(SceneSettings(scene=scene, seed=seed, **options))
