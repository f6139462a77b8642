"""The NMEA node's parameters and topics."""

from dataclasses import dataclass

from rangefix.errors import InputError
from rangefix.messages.convert import PACKAGE
from rangefix.nmea.stream import NmeaSettings
from rangefix.nodes.common.topics import DIAGNOSTICS, Topic
from rangefix.settings import setting

FIXES = Topic('fixes', f'{PACKAGE}/msg/FixArray', 'in', "The localizer's fixes.", depth=10)
ANCHORS = Topic('anchors', f'{PACKAGE}/msg/AnchorArray', 'in', 'The anchors to show.', depth=1)
TOPICS = (FIXES, ANCHORS, DIAGNOSTICS)


@dataclass(frozen=True, kw_only=True)
class NmeaNodeSettings(NmeaSettings):
    """What goes into the sentences, and where they go."""

    outputs: tuple[str, ...] = setting(
        ('udp://127.0.0.1:10110',),
        tuple,
        'Any of udp://HOST:PORT to send to, tcp://HOST:PORT to listen on, file:PATH, serial ports.',
        fixed=True,
    )
    baud: int = setting(
        4800, int, 'Speed of the serial ports.', low=300, high=4_000_000, fixed=True
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.profile == 'blueos' and not self.own:
            raise InputError("the blueos profile needs own: the vehicle's target id")
        if not self.outputs:
            raise InputError('outputs is empty')
