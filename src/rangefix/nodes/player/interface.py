"""The player node's parameters and topics."""

from dataclasses import dataclass

from rangefix.nodes.common.topics import CLOCK, Topic
from rangefix.settings import setting


@dataclass(frozen=True, kw_only=True)
class PlayerSettings:
    log: str = setting('', str, 'The log to play: a table, a bag folder, an .mcap or a .db3.')
    topics: tuple[str, ...] = setting(
        (), tuple, "The bag's topics to play. By default, all that hold RangeArrays."
    )
    speed: float = setting(1.0, float, 'How fast the clock runs.', low=0.01, high=1000.0)
    loop: bool = setting(False, bool, 'Start again at the end.')
    localizer: str = setting(
        '', str, 'Name of a node to wait for before starting. By default, any subscriber will do.'
    )


RANGES = Topic('ranges', 'rangefix_ros/msg/RangeArray', 'out', "The log's readings.", depth=1000)
TOPICS = (RANGES, CLOCK)
