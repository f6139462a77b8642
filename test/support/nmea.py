"""Readers of NMEA on loopback: plain sockets, and a real gpsd."""

import json
import os
import shutil
import socket
import subprocess
import time
from contextlib import contextmanager, suppress

import pytest

GPSD = shutil.which('gpsd') or shutil.which('gpsd', path='/usr/sbin')
needs_gpsd = pytest.mark.skipif(not GPSD, reason='needs gpsd: apt install gpsd')


def free_port():
    with socket.create_server(('127.0.0.1', 0)) as probe:
        return probe.getsockname()[1]


@contextmanager
def udp_listener():
    """Give a socket, and the output that reaches it."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as listener:
        listener.bind(('127.0.0.1', 0))
        listener.settimeout(30)
        yield listener, f'udp://127.0.0.1:{listener.getsockname()[1]}'


def until(condition, timeout_s=30):
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, 'gave up waiting'
        time.sleep(0.02)
    return result


@contextmanager
def gpsd_reading(source):
    """Start gpsd on loopback. Give a function that returns its reports of one class so far."""
    port, received = free_port(), bytearray()

    def connect():
        with suppress(ConnectionRefusedError):
            return socket.create_connection(('127.0.0.1', port))

    def reports(kind):
        with suppress(BlockingIOError):
            received.extend(client.recv(1 << 20))
        parsed = map(json.loads, received.split(b'\n')[:-1])
        return [report for report in parsed if report['class'] == kind]

    # These positions and times must not reach the computer's own gpsd clients, or set its clock.
    apart = {'DBUS_SYSTEM_BUS_ADDRESS': 'disabled:', 'GPSD_SHM_KEY': hex(0x52460000 + port)}
    user = 'nobody' if os.geteuid() == 0 else None
    command = [GPSD, '-N', '-b', '-S', str(port), source]
    with subprocess.Popen(command, env=apart, user=user, stderr=subprocess.DEVNULL) as daemon:
        try:
            with until(connect) as client:
                client.sendall(b'?WATCH={"enable":true,"json":true}\n')
                client.setblocking(False)
                yield reports
        finally:
            daemon.terminate()
