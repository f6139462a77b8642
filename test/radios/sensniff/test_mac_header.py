import itertools
import random
import shutil
import struct
import subprocess

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rangefix.radios.sensniff.mac_header import MacHeader, parse_header

needs_tshark = pytest.mark.skipif(not shutil.which('tshark'), reason='tshark is not installed')

PCAP_HEADER = struct.pack('<IHHiIII', 0xA1B2C3D4, 2, 4, 0, 0, 65535, 230)  # 802.15.4 with no FCS
FIELDS = 'frame_type src_addr_mode src16 src64 src_pan dst_pan seq_no'


def write_pcap(path, frames):
    records = (struct.pack('<4I', 0, 0, len(frame), len(frame)) + frame for frame in frames)
    path.write_bytes(PCAP_HEADER + b''.join(records))


def read_pcap(path):
    data, frames = path.read_bytes()[len(PCAP_HEADER) :], []
    while data:
        end = 16 + struct.unpack_from('<I', data, 8)[0]
        frames.append(data[16:end])
        data = data[end:]
    return frames


def headers_by_tshark(path):
    command = ['tshark', '-n', '-r', path, '-T', 'fields', '-E', 'occurrence=f']
    command += [f'-ewpan.{field}' for field in FIELDS.split()]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    return [header_from_fields(*line.split('\t')) for line in lines]


def header_from_fields(kind, source_mode, short, extended, source_pan, destination_pan, sequence):
    source = {2: short[2:], 3: extended.replace(':', '')}.get(int(source_mode, 0))
    if not source:
        return None
    pan = source_pan or destination_pan
    return MacHeader(
        bytes.fromhex(source),
        int(pan, 0) if pan else None,
        int(sequence) if sequence else None,
        is_beacon=int(kind, 0) == 0,
    )


def every_header():
    """Every control field that the standard allows, then random bytes: no layout is assumed."""
    rng, modes, flag = random.Random(0), (0, 2, 3), (0, 1)
    for kind, edition, destination, source, compressed, suppressed, secured in itertools.product(
        range(4), range(3), modes, modes, flag, flag, flag
    ):
        if edition < 2 and (suppressed or (compressed and not (destination and source))):
            continue
        if edition < 2 and kind == 2 and (destination or source):
            continue
        control = kind | secured << 3 | compressed << 6 | suppressed << 8
        control |= destination << 10 | edition << 12 | source << 14
        yield struct.pack('<H', control) + rng.randbytes(48)


@needs_tshark
def test_agrees_with_tshark_on_every_addressing_mode(tmp_path):
    frames = list(every_header())
    write_pcap(tmp_path / 'headers.pcap', frames)
    expected = headers_by_tshark(tmp_path / 'headers.pcap')
    assert [parse_header(frame) for frame in frames] == expected
    assert (len(frames), sum(header is not None for header in expected)) == (448, 312)


@needs_tshark
def test_agrees_with_tshark_on_a_real_capture(real_data):
    path = real_data / 'zigbee-join-authenticate.pcap'
    expected = headers_by_tshark(path)
    assert [parse_header(frame) for frame in read_pcap(path)] == expected
    assert len(expected) == 54
    assert {len(header.source) for header in expected if header} == {2, 8}


def test_a_short_source_in_another_pan():
    header = parse_header(bytes.fromhex('0188 07 3412 FFFF CDAB 2B1A'))
    assert header == MacHeader(b'\x1a\x2b', 0xABCD, 7, is_beacon=False)


@pytest.mark.parametrize(
    'frame',
    [
        pytest.param('4188 07 CDAB FFFF 2B', id='cut short'),
        pytest.param('4188 07 CDAB FFFF FFFF', id='from the broadcast address'),
        pytest.param('4188 07 CDAB FFFF FEFF', id='from the unassigned address'),
        pytest.param('4588 07 CDAB FFFF 2B1A', id='multipurpose'),
        pytest.param('41B8 07 CDAB FFFF 2B1A', id='reserved edition'),
        pytest.param('4184 07 CDAB FFFF 2B1A', id='reserved destination mode'),
        pytest.param('4148 07 CDAB FFFF 2B1A', id='reserved source mode'),
    ],
)
def test_frames_with_no_usable_sender(frame):
    assert parse_header(bytes.fromhex(frame)) is None


@given(st.binary(max_size=30))
def test_any_bytes_give_nothing_or_a_source_that_is_in_them(frame):
    header = parse_header(frame)
    assert header is None or header.source[::-1] in frame
