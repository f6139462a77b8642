import os
import socket
import struct
import time
from contextlib import closing, suppress
from itertools import count

import pynmea2
import pytest
from support.bags import a_fix
from support.nmea import free_port, gpsd_reading, needs_gpsd, udp_listener, until

from rangefix import InputError, Status
from rangefix.nmea.outlets import open_outlet
from rangefix.nmea.stream import NmeaSettings, Talker

PLACE = (-54.123456789, 10.25, 41.5)
START = 1_797_000_000


def sentences(step=0, buoys=1, status=Status.OK):
    fixes = [a_fix('boat', status), *(a_fix(f'buoy{n}') for n in range(buoys))]
    talker = Talker(NmeaSettings(own='boat', geoid_height=40))
    return talker.sentences(START + step / 2, fixes, [PLACE] * len(fixes))


def available(descriptor):
    os.set_blocking(descriptor, False)
    data = b''
    with suppress(BlockingIOError):
        while chunk := os.read(descriptor, 1 << 16):
            data += chunk
    return data


def read_up_to(line, descriptor, outlet):
    """Keep the outlet going until that line arrives. Return all lines, checked."""
    data = bytearray()

    def has_arrived():
        outlet.send([])
        data.extend(available(descriptor))
        return line.encode() in data and data.endswith(b'\n')

    until(has_arrived)
    return [pynmea2.parse(text, check=True) for text in data.decode().splitlines()]


class Plug:
    """A pseudo-terminal behind a path that stays the same, as udev makes them."""

    def __init__(self, path):
        self.path = path
        self.far_end, self._near_end = os.openpty()
        path.symlink_to(os.ttyname(self._near_end))

    def close(self):
        self.path.unlink()
        os.close(self.far_end)
        os.close(self._near_end)


def test_udp_sends_one_sentence_a_datagram_to_loopback_by_default():
    with udp_listener() as (listener, address):
        with closing(open_outlet(address.replace('127.0.0.1', ''), 4800)) as outlet:
            outlet.send(sentences())
        assert [listener.recv(999).decode() for _ in range(4)] == sentences()


def test_tcp_listens_on_loopback_by_default():
    with closing(open_outlet(f'tcp://:{free_port()}', 4800)) as outlet:
        assert outlet._server.getsockname()[0] == '127.0.0.1'


def test_a_stalled_and_a_vanished_client_cost_the_others_nothing():
    port, rounds = free_port(), [sentences(step, buoys=40) for step in range(150)]
    with closing(open_outlet(f'tcp://127.0.0.1:{port}', 4800)) as outlet:
        stalled, vanished, good = (socket.create_connection(('127.0.0.1', port)) for _ in range(3))
        good.settimeout(30)
        with stalled, good, good.makefile(newline='') as received:
            outlet.send([])
            vanished.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack('ii', 1, 0))
            vanished.close()
            for lines in rounds:
                outlet.send(lines)
                assert [received.readline() for _ in lines] == lines
            caught_up = read_up_to(rounds[-1][1], stalled.fileno(), outlet)
    assert len(caught_up) < sum(map(len, rounds)) / 2


def test_a_slow_serial_line_gets_the_newest_of_every_target(tmp_path, caplog):
    with (
        closing(Plug(tmp_path / 'tty')) as plug,
        closing(open_outlet(str(plug.path), 9600)) as outlet,
    ):
        rounds, started = [sentences(step, buoys=5) for step in range(50)], time.monotonic()
        for lines in rounds:
            outlet.send(lines)
        lines = read_up_to(rounds[-1][-1], plug.far_end, outlet)
        elapsed = time.monotonic() - started
    assert sum(len(str(line)) for line in lines) <= 960 * (elapsed + 0.1) + 82
    assert len({line.target_name for line in lines if line.sentence_type == 'TLL'}) == 5
    assert caplog.text.count('9600 baud is too slow') == 1


def test_a_serial_port_may_come_late_and_be_unplugged(tmp_path):
    with closing(open_outlet(str(tmp_path / 'tty'), 115200)) as outlet:
        for _ in range(2):
            until(lambda: outlet.send(sentences()) or 'waiting for the port' in outlet.problem)
            with closing(Plug(tmp_path / 'tty')) as plug:
                until(lambda: outlet.send([]) or not outlet.problem)
                outlet.send(sentences())
                assert len(read_up_to(sentences()[-1], plug.far_end, outlet)) == 4


def test_a_serial_port_that_nobody_reads_blocks_nothing(tmp_path):
    path, lines = tmp_path / 'tty', sentences(buoys=99)
    with closing(Plug(path)) as plug, closing(open_outlet(str(path), 4_000_000)) as outlet:
        until(lambda: outlet.send(lines) or outlet.problem)
        outlet.send(sentences(1))
        assert read_up_to(sentences(1)[1], plug.far_end, outlet)


def test_a_file_is_added_to(tmp_path):
    for step in range(2):
        with closing(open_outlet(f'file:{tmp_path}/log.nmea', 4800)) as outlet:
            outlet.send(sentences(step))
    assert (tmp_path / 'log.nmea').read_bytes().decode() == ''.join(sentences(0) + sentences(1))


@pytest.mark.parametrize(
    ('address', 'cause'),
    [
        ('127.0.0.1:10110', 'is not an output'),
        ('udp:10110', 'write it like udp://127.0.0.1:10110'),
        ('tcp://127.0.0.1:99999', 'out of range'),
        ('file:{folder}/absent/log.nmea', 'No such file'),
    ],
)
def test_a_bad_address_is_explained(tmp_path, address, cause):
    with pytest.raises(InputError, match=cause):
        open_outlet(address.format(folder=tmp_path), 4800)


def test_a_port_in_use_is_explained():
    with socket.create_server(('127.0.0.1', 0)) as other, pytest.raises(InputError, match='in use'):
        open_outlet(f'tcp://127.0.0.1:{other.getsockname()[1]}', 4800)


@needs_gpsd
@pytest.mark.parametrize('scheme', ['tcp', 'udp'])
def test_gpsd_follows_the_own_vessel_and_notices_when_it_is_lost(scheme):
    address, steps = f'{scheme}://127.0.0.1:{free_port()}', count()
    with closing(open_outlet(address, 4800)) as outlet, gpsd_reading(address) as reports:

        def report(kind, wanted, status=Status.OK):
            outlet.send(sentences(next(steps), status=status))
            return next(filter(wanted, reports(kind)[-1:]), None)

        fix = until(lambda: report('TPV', lambda tpv: {'altMSL', 'speed', 'time'} <= set(tpv)))
        error = until(lambda: report('GST', bool))
        until(lambda: report('TPV', lambda tpv: tpv['mode'] == 1, Status.NO_FIX))
    assert fix['mode'] == 3
    assert fix['time'].startswith('2026-12-11T14:4')
    assert (fix['lat'], fix['lon'], fix['altHAE']) == pytest.approx(PLACE, abs=1e-8)
    assert (fix['speed'], fix['track']) == pytest.approx((2**0.5, 135), abs=0.01)
    assert (error['lat'], error['lon'], error['orient']) == (1.414, 2, 67.5)
