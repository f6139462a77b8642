"""The emulated radios node: an RSSI scene as sensniff boards on pseudo-terminals."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path
from time import monotonic
from typing import Any

from rangefix.errors import InputError
from rangefix.messages.convert import Composer
from rangefix.nodes.common.base import BaseNode, message_type
from rangefix.nodes.common.parameters import ParameterGroup, SettingsGroup
from rangefix.nodes.common.run import run
from rangefix.nodes.emulated_radios.interface import EmulatorSettings
from rangefix.nodes.simulator.interface import SURVEY, TRUTH
from rangefix.sim.radios import EmulatedRadios
from rangefix.sim.scenes import make_scene
from rangefix.sim.settings import SceneSettings

_TURN_S = 0.02


class EmulatedRadiosNode(BaseNode):
    def __init__(self) -> None:
        self._plugged = ExitStack()
        super().__init__('emulated_radios')
        own = self.declare_settings(EmulatorSettings, lambda new: self._unplug(new.unplugged))
        scene = self.declare_group(SettingsGroup(SceneSettings(signal='rssi'), None))
        if (scene.scene, scene.signal) != ('sea', 'rssi'):
            raise InputError('sensniff boards measure RSSI: scene must be sea, and signal rssi')
        if scene.aids_a_second:
            raise InputError(
                'sniffers have no GNSS, odometry or depth: unset swing, odometry, dive'
            )
        self._scene = make_scene(**asdict(scene))
        self._composer = Composer(message_type)
        self._truth = self.publisher(TRUTH)
        self.publisher(SURVEY).publish(self._composer.anchors(self.now(), self._scene.anchors))

        self._check_anchors(own.unplugged)
        radios = EmulatedRadios(self._scene, Path(own.folder), own.channel)
        self._radios = self._plugged.enter_context(radios)
        self._unplug(own.unplugged)
        self._started_at = monotonic()
        self.every(_TURN_S, self._advance)

    def destroy_node(self) -> None:
        self._plugged.close()
        super().destroy_node()

    def check_changes(self, revisions: Mapping[ParameterGroup[Any], Any]) -> None:
        for settings in revisions.values():
            if isinstance(settings, EmulatorSettings):
                self._check_anchors(settings.unplugged)

    def _check_anchors(self, anchors: Sequence[str]) -> None:
        if unknown := set(anchors) - set(self._scene.anchors.ids):
            raise InputError(f'unplugged: the scene has no anchor {min(unknown)!r}')

    def _unplug(self, anchors: Sequence[str]) -> None:
        for anchor, board in self._radios.boards.items():
            if anchor in anchors:
                board.unplug()
            else:
                board.plug_in()

    def _advance(self) -> None:
        now, elapsed = self.now(), monotonic() - self._started_at
        for time, _, truth in self._radios.advance(elapsed):
            stamp = max(now - (elapsed - time), 0.0)
            self._truth.publish(
                self._composer.truth(stamp, truth.target, truth.position, truth.corrupted)
            )


def main() -> None:
    run(EmulatedRadiosNode)
