"""The monitor node's parameters and topics."""

from dataclasses import dataclass, replace

from rangefix.errors import InputError
from rangefix.messages.convert import PACKAGE
from rangefix.nodes.common import topics
from rangefix.nodes.common.topics import Topic
from rangefix.settings import setting

FIXES = Topic('fixes', f'{PACKAGE}/msg/FixArray', 'in', "The localizer's fixes.", depth=20)
ANCHORS = Topic('anchors', f'{PACKAGE}/msg/AnchorArray', 'in', 'Its anchors.', depth=1)
RANGES = Topic(
    '<range topics>',
    f'{PACKAGE}/msg/RangeArray',
    'in',
    "The localizer's own input, for the links. Only while a browser is watching.",
)
DIAGNOSTICS = replace(topics.DIAGNOSTICS, role='in', help='For the warnings.', depth=100)
TOPICS = (FIXES, ANCHORS, RANGES, DIAGNOSTICS)


@dataclass(frozen=True, kw_only=True)
class MonitorSettings:
    address: str = setting(
        '127.0.0.1',
        str,
        'Where to listen. 0.0.0.0 shows the page to all who can reach this host.',
        fixed=True,
    )
    port: int = setting(
        8080,
        int,
        '0 takes any free port, and so does the default if 8080 is in use.',
        low=0,
        high=65535,
        fixed=True,
    )
    track_length: float = setting(
        600.0,
        float,
        'How much of each track is kept.',
        unit='s',
        low=1.0,
        high=604800.0,
        fixed=True,
    )

    def __post_init__(self) -> None:
        if not self.address.strip():  # to a socket, that would mean every interface
            raise InputError('address is empty: give 127.0.0.1, or 0.0.0.0 for all interfaces')
