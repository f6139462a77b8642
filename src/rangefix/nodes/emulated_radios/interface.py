"""The emulated radios' own parameters and topics. They also have the scenes' `SceneSettings`."""

from dataclasses import dataclass

from rangefix.nodes.simulator.interface import SURVEY, TRUTH
from rangefix.radios.sensniff.protocol import BOOT_CHANNEL
from rangefix.settings import setting


@dataclass(frozen=True, kw_only=True)
class EmulatorSettings:
    folder: str = setting(
        '/tmp/rangefix-radios', str, "Where the ports appear, under their anchors' ids.", fixed=True
    )
    channel: int = setting(
        BOOT_CHANNEL, int, 'The channel that the targets send on.', low=11, high=26, fixed=True
    )
    unplugged: tuple[str, ...] = setting((), tuple, 'Anchors whose boards are unplugged.')


TOPICS = (TRUTH, SURVEY)
