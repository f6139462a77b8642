"""A sensniff board with no hardware: its firmware's behaviour, on a pseudo-terminal."""

import os
import re
import termios
import tty
from contextlib import suppress
from pathlib import Path

from rangefix.errors import InputError
from rangefix.radios.sensniff.protocol import BAUD, BOOT_CHANNEL, PREAMBLE, Capture, Code, Message

_CHANNELS = range(11, 27)
_COMMAND = re.compile(re.escape(PREAMBLE) + rb'(?:([\x81-\x83])|(.)\x00\x01(.))', re.DOTALL)
_LONGEST_COMMAND = 9
_BOOT_LOG = (
    b'[INFO: Main      ] Starting Contiki-NG (emulated)\n'
    b'[INFO: Main      ] - 802.15.4 Default channel: 26\n'
)


class EmulatedBoard:
    """Appears at `link` while it is plugged in, as a real one does under /dev/serial/by-id."""

    def __init__(self, link: Path):
        self.link = link
        self.channel = BOOT_CHANNEL
        self._ends: tuple[int, int] | None = None
        self._input = b''

    def __enter__(self) -> 'EmulatedBoard':
        self.plug_in()
        return self

    def __exit__(self, *_: object) -> None:
        self.unplug()

    def plug_in(self) -> None:
        if self._ends:
            return
        if self.link.exists():
            raise InputError(f'{self.link} is in the way: is another emulator running?')
        self.link.unlink(missing_ok=True)  # a dangling link from a run that was killed
        board_end, host_end = os.openpty()
        tty.setraw(host_end)
        os.set_blocking(board_end, False)
        self._ends = board_end, host_end
        # A link to /dev/pts would outlive a killed run, and lead to somebody's next terminal.
        self.link.symlink_to(f'/proc/{os.getpid()}/fd/{host_end}')
        self.reboot()

    def unplug(self) -> None:
        if not self._ends:
            return
        self.link.unlink(missing_ok=True)
        for end in self._ends:
            os.close(end)
        self._ends = None

    def reboot(self) -> None:
        self.channel, self._input = BOOT_CHANNEL, b''
        self.write(_BOOT_LOG)

    def hear(self, capture: Capture, channel: int) -> None:
        if channel == self.channel:
            self.write(bytes(Message(Code.FRAME, bytes(capture))))

    def answer_commands(self) -> None:
        if not self._ends:
            return
        try:
            received = self._input + os.read(self._ends[0], 4096)
        except BlockingIOError:
            return
        done = 0
        for command in _COMMAND.finditer(received if self._baud_matches() else b''):
            self.write(bytes(self._answer((command[1] or command[2])[0], command[3])))
            done = command.end()
        self._input = received[done:][-_LONGEST_COMMAND:]

    def write(self, data: bytes) -> None:
        """As on a UART, bytes are lost if nobody reads them, and mangled at a wrong baud rate."""
        if self._ends:
            with suppress(BlockingIOError):
                os.write(self._ends[0], data if self._baud_matches() else data[::4])

    def _baud_matches(self) -> bool:
        assert self._ends
        *_, output_speed, _ = termios.tcgetattr(self._ends[1])
        return bool(output_speed == getattr(termios, f'B{BAUD}'))

    def _answer(self, code: int, argument: bytes | None) -> Message:
        if code == Code.SET_CHANNEL and argument and argument[0] in _CHANNELS:
            self.channel = argument[0]
        elif code == Code.GET_LOWEST_CHANNEL:
            return Message(Code.LOWEST_CHANNEL, bytes([_CHANNELS[0]]))
        elif code == Code.GET_HIGHEST_CHANNEL:
            return Message(Code.HIGHEST_CHANNEL, bytes([_CHANNELS[-1]]))
        elif code != Code.GET_CHANNEL:
            return Message(Code.REFUSED)
        return Message(Code.CHANNEL, bytes([self.channel]))
