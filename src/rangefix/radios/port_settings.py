"""How to open a serial port, and whom to listen to. For the bridge and `listen` alike."""

from collections.abc import Sequence
from dataclasses import dataclass

from rangefix.radios.makes import MAKES
from rangefix.radios.sensniff.protocol import BOOT_CHANNEL
from rangefix.settings import check_settings, setting


@dataclass(frozen=True, kw_only=True)
class PortSettings:
    TITLE = 'Port'

    radio: str = setting(
        'sensniff',
        str,
        'What is on the port: a sensniff board, which is an anchor, or a DWM1001 tag, a target.',
        choices=tuple(MAKES),
    )
    channel: int = setting(
        BOOT_CHANNEL, int, "The senders' 802.15.4 channel; 11 to 26 on a CC2538.", low=0, high=255
    )
    baud: int | None = setting(
        None,
        int,
        "Baud rate. By default the stock firmware's: 460800 for sensniff, 115200 for a DWM1001.",
        low=300,
        high=12_000_000,
    )
    dtr: bool = setting(True, bool, "Assert DTR. The CC2538's own USB is silent without it.")
    rts: bool = setting(True, bool, 'Assert RTS. Turn it off if it holds a board in reset.')

    def __post_init__(self) -> None:
        check_settings(self)


@dataclass(frozen=True, kw_only=True)
class SenderFilter:
    TITLE = 'Filters for sensniff'

    allow: Sequence[str] = setting(
        (), tuple, 'Keep only these senders, by address or name.', metavar='SENDER'
    )
    pan: Sequence[str] = setting(
        (), tuple, 'Keep only senders in these PANs, in hexadecimal.', metavar='PAN'
    )
