"""Where live NMEA goes: UDP, a TCP server, a serial port or a file. Nothing here ever waits."""

import logging
import os
import socket
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import serial

from rangefix.errors import InputError

_log = logging.getLogger(__name__)

_LOOPBACK, _NMEA_PORT = '127.0.0.1', 10110
_MOST_CLIENTS = 64
_SEND_BUFFER_BYTES = 8192
_SERIAL_LEAD_S = 0.1
_REOPEN_S = 1.0
_BITS_PER_BYTE = 10


class Outlet:
    """Call `send` with each round of sentences, and with none in between to move a backlog on."""

    def __init__(self, name: str):
        self.name = name
        self.problem = ''

    def send(self, sentences: Sequence[str]) -> None:
        raise NotImplementedError

    def close(self) -> None:
        raise NotImplementedError

    def _report(self, problem: str) -> None:
        if problem and problem != self.problem:
            _log.warning('%s: %s', self.name, problem)
        self.problem = problem


def open_outlet(address: str, baud: int) -> Outlet:
    """Open udp://HOST:PORT, tcp://HOST:PORT, file:PATH or the path of a serial port."""
    scheme = address.partition(':')[0].lower()
    try:
        if scheme in ('udp', 'tcp'):
            return (_Udp if scheme == 'udp' else _TcpServer)(address)
        if scheme == 'file':
            return _File(address)
    except (OSError, ValueError) as error:
        raise InputError(f'cannot open {address}: {getattr(error, "strerror", error)}') from None
    if address.startswith('/') and address.isprintable():
        return _Serial(address, baud)
    raise InputError(
        f'{address!r} is not an output; write udp://HOST:PORT, tcp://HOST:PORT, file:PATH or a '
        'serial port such as /dev/ttyUSB0'
    )


class _Backlog:
    """What one reader has yet to get: the newest sentence of each kind and target, in turn."""

    def __init__(self) -> None:
        self._waiting: dict[str, str] = {}
        self._unfinished = b''

    def add(self, sentences: Sequence[str]) -> bool:
        """Return whether any sentence was overtaken by a newer one."""
        fresh = {line[: 9 if line[3:6] == 'TLL' else 6]: line for line in sentences}
        overtaken = not self._waiting.keys().isdisjoint(fresh)
        self._waiting.update(fresh)
        return overtaken

    def drain(self, write: Callable[[bytes], int], at_a_time: int | None = None) -> None:
        """Write until `write` raises `BlockingIOError`. No sentence is ever cut."""
        with suppress(BlockingIOError):
            while self._unfinished or self._waiting:
                kinds = [] if self._unfinished else list(self._waiting)[:at_a_time]
                data = self._unfinished or ''.join(self._waiting[kind] for kind in kinds).encode()
                self._unfinished = data[write(data) :]
                for kind in kinds:
                    del self._waiting[kind]


class _Udp(Outlet):
    def __init__(self, address: str):
        super().__init__(address)
        family, self._destination = _resolved(address)
        self._socket = socket.socket(family, socket.SOCK_DGRAM)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        self._socket.setblocking(False)

    def send(self, sentences: Sequence[str]) -> None:
        try:
            for line in sentences:  # BlueOS rejects two sentences in one datagram
                self._socket.sendto(line.encode(), self._destination)
        except OSError as error:
            self._report(f'cannot send: {error.strerror}')
        else:
            if sentences:
                self._report('')

    def close(self) -> None:
        self._socket.close()


class _TcpServer(Outlet):
    def __init__(self, address: str):
        super().__init__(address)
        family, local = _resolved(address)
        self._server = socket.create_server(local, family=family)
        self._server.setblocking(False)
        self._clients: dict[socket.socket, _Backlog] = {}

    def send(self, sentences: Sequence[str]) -> None:
        self._admit_clients()
        for client, backlog in list(self._clients.items()):
            backlog.add(sentences)
            try:
                with suppress(BlockingIOError):
                    client.recv(65536)  # gpsd probes for the make of the receiver
                backlog.drain(client.send)
            except OSError:
                self._dismiss(client)

    def close(self) -> None:
        for connection in (*self._clients, self._server):
            connection.close()

    def _admit_clients(self) -> None:
        with suppress(OSError):
            for _ in range(_MOST_CLIENTS):
                client, _ = self._server.accept()
                client.setblocking(False)
                # The system's own buffer would hold hours of stale positions for a slow client.
                client.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER_BYTES)
                client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                if len(self._clients) == _MOST_CLIENTS:
                    self._dismiss(next(iter(self._clients)))
                self._clients[client] = _Backlog()

    def _dismiss(self, client: socket.socket) -> None:
        del self._clients[client]
        client.close()


class _Serial(Outlet):
    """Writes no faster than the line carries, so that positions do not age in a buffer."""

    def __init__(self, path: str, baud: int):
        super().__init__(path)
        self._baud = baud
        self._port: serial.Serial | None = None
        self._backlog = _Backlog()
        self._busy_until = self._next_attempt = 0.0

    def send(self, sentences: Sequence[str]) -> None:
        try:
            if self._port is None and time.monotonic() >= self._next_attempt:
                self._port = serial.Serial(self.name, self._baud)
                self._backlog = _Backlog()
                self._report('')
            if self._port is not None:
                if self._backlog.add(sentences):
                    self._report(f'{self._baud} baud is too slow for all sentences: skipping some')
                self._backlog.drain(self._write, at_a_time=1)
        except (OSError, ValueError) as error:
            self.close()
            self._next_attempt = time.monotonic() + _REOPEN_S
            self._report(f'waiting for the port: {error}')

    def close(self) -> None:
        if self._port is not None:
            self._port.close()
            self._port = None

    def _write(self, data: bytes) -> int:
        now = time.monotonic()
        if self._port is None or self._busy_until > now + _SERIAL_LEAD_S:
            raise BlockingIOError
        count = os.write(self._port.fileno(), data)
        self._busy_until = max(self._busy_until, now) + count * _BITS_PER_BYTE / self._baud
        return count


class _File(Outlet):
    def __init__(self, address: str):
        super().__init__(address)
        path = Path(address.partition(':')[2].removeprefix('//')).expanduser()
        self._descriptor = os.open(
            path, os.O_WRONLY | os.O_CREAT | os.O_APPEND | os.O_NONBLOCK, 0o666
        )
        self._backlog = _Backlog()

    def send(self, sentences: Sequence[str]) -> None:
        self._backlog.add(sentences)
        try:
            self._backlog.drain(lambda data: os.write(self._descriptor, data))
        except OSError as error:
            self._report(f'cannot write: {error.strerror}')
        else:
            self._report('')

    def close(self) -> None:
        os.close(self._descriptor)


def _resolved(address: str) -> tuple[socket.AddressFamily, Any]:
    parts = urlsplit(address)
    if parts.path.strip('/'):
        raise ValueError(f'write it like {parts.scheme}://{_LOOPBACK}:{_NMEA_PORT}')
    found = socket.getaddrinfo(parts.hostname or _LOOPBACK, parts.port or _NMEA_PORT)
    family, *_, resolved = min(found, key=lambda entry: entry[0])  # IPv4 if the name has both
    return family, resolved
