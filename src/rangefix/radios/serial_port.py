"""One serial port, read in a thread of its own and reopened whenever it is lost."""

import errno
import threading
import time
from collections.abc import Callable
from pathlib import Path

import serial

from rangefix.radios.dialogue import Condition, Reading, State
from rangefix.radios.makes import MAKES
from rangefix.radios.port_settings import PortSettings

_PAUSE_S = 0.05
_WRITE_TIMEOUT_S = 0.5
_FIRST_RETRY_S, _SLOWEST_RETRY_S = 0.1, 1.0


class SerialPort(threading.Thread):
    """Hands readings to `deliver`, from its own thread, until it is told to stop."""

    def __init__(
        self, device: str, settings: PortSettings, deliver: Callable[[list[Reading]], None]
    ):
        # A driver can hang inside open() or close(), and must not keep the process alive.
        super().__init__(name=device, daemon=True)
        self.device = device
        self.condition = Condition(State.CONNECTING, 'opening')
        self.openings = 0
        self._settings = settings
        self._deliver = deliver
        self._stopping = threading.Event()

    def stop(self) -> None:
        self._stopping.set()

    def run(self) -> None:
        retry_s = _FIRST_RETRY_S
        while not self._stopping.is_set():
            try:
                port = self._open()
                self.openings += 1
                retry_s = _FIRST_RETRY_S
                self._use(port)
            except Exception as error:  # pyserial also lets termios.error and ValueError through
                self.condition = _explain_failure(self.device, error)
            self._stopping.wait(retry_s)
            retry_s = min(2 * retry_s, _SLOWEST_RETRY_S)

    def _open(self) -> serial.Serial:
        settings = self._settings
        port = serial.Serial(
            baudrate=settings.baud or MAKES[settings.radio].baud,
            timeout=_PAUSE_S,
            write_timeout=_WRITE_TIMEOUT_S,
            exclusive=True,
        )
        port.port, port.dtr, port.rts = self.device, settings.dtr, settings.rts
        port.open()
        return port

    def _use(self, port: serial.Serial) -> None:
        try:
            with port:
                self._converse(port)
        except OSError:
            self.condition = Condition(
                State.ABSENT, 'connection lost: unplugged, or another program is reading the port'
            )

    def _converse(self, port: serial.Serial) -> None:
        """Each opening gets a new dialogue, so a fragment from before an unplug is dropped."""
        dialogue = MAKES[self._settings.radio].dialogue(self._settings.channel)
        opened_at, now = time.monotonic(), 0.0
        while not self._stopping.is_set():
            if command := dialogue.to_send(now):
                _send(port, command)
            data = port.read(port.in_waiting or 1)
            now = time.monotonic() - opened_at
            if readings := dialogue.receive(data, now):
                self._deliver(readings)
            self.condition = dialogue.condition(now)


def _explain_failure(device: str, error: Exception) -> Condition:
    """Say why `device` would not open, and what helps."""
    code = getattr(error, 'errno', None)
    if code in (errno.ENOENT, errno.ENODEV, errno.ENXIO):
        return Condition(State.ABSENT, 'not there; waiting for it to be plugged in')
    if code in (errno.EACCES, errno.EPERM):
        return Condition(
            State.UNUSABLE,
            f'permission denied: run `sudo usermod -aG {_serial_group(device)} $USER`, '
            'then log in again',
        )
    if code in (errno.EAGAIN, errno.EBUSY):
        return Condition(
            State.BUSY,
            'in use by another program, such as a terminal, a second bridge or ModemManager',
        )
    return Condition(State.UNUSABLE, f'does not work as a serial port: {error}')


def _serial_group(device: str) -> str:
    try:
        group = Path(device).group()
    except (OSError, KeyError, NotImplementedError):
        return 'dialout'
    return 'dialout' if group == 'root' else group


def _send(port: serial.Serial, command: bytes) -> None:
    """A board that takes no input may still be worth hearing; the dialogue notes its silence."""
    try:
        port.write(command)
    except serial.SerialTimeoutException:
        port.reset_output_buffer()
