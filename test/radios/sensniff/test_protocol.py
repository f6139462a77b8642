import random
import tracemalloc

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.radios import chunked

from rangefix.radios.addresses import format_address
from rangefix.radios.sensniff.mac_header import broadcast_header, parse_header
from rangefix.radios.sensniff.protocol import PREAMBLE, Capture, Code, Decoder, Message

DATA_2006 = bytes.fromhex('C11FFE72 02 00 0015 41D8 2A CDAB FFFF 1AB20D06004B1200 07000000 BD EC')
ACK = bytes.fromhex('C11FFE72 02 00 0005 0200 2B B0 E9')
DATA_2015 = bytes.fromhex('C11FFE72 02 00 0010 41E9 CDAB FFFF 1AB20D06004B1200 A6 D5')
BOOT_LOG = b'[INFO: Main      ] Link-layer address: 0012.4b00.060d.b21a\n'

# Pieces of the preamble make the nastiest bytes.
tricky = st.one_of(st.binary(max_size=12), st.integers(1, 5).map(lambda n: PREAMBLE[:n]))
noise = st.lists(tricky, max_size=8).map(b''.join)
payloads = noise.filter(lambda data: PREAMBLE not in data)
garbage = noise.map(lambda data: data.replace(PREAMBLE, PREAMBLE + b'\x55'))
captures = st.builds(
    Capture, payloads.map(b'\x41\xd8'.__add__), st.integers(-110, 10), st.integers(0, 127)
)
frames = captures.map(lambda capture: Message(Code.FRAME, bytes(capture)))
answers = st.integers(0, 255).map(lambda channel: Message(Code.CHANNEL, bytes([channel])))
messages = st.one_of(frames, answers, st.just(Message(Code.REFUSED)))
chunk_sizes = st.lists(st.integers(1, 40), min_size=1, max_size=8)


def decode(stream, sizes=(4096,)):
    decoder, pause = Decoder(), b''
    chunks = [*chunked(stream, sizes), pause]
    return [message for chunk in chunks for message in decoder.feed(chunk)]


@pytest.mark.parametrize(
    ('wire', 'rssi', 'correlation', 'sender'),
    [
        (DATA_2006, -67, 108, ('0012.4b00.060d.b21a', 0xABCD, 42)),
        (ACK, -80, 105, None),
        (DATA_2015, -90, 85, ('0012.4b00.060d.b21a', 0xABCD, None)),
    ],
)
def test_known_frames(wire, rssi, correlation, sender):
    [message] = Decoder().feed(wire)
    capture = Capture.from_data(message.data)
    header = parse_header(capture.frame)
    assert (message.code, capture.rssi_dbm, capture.correlation) == (Code.FRAME, rssi, correlation)
    assert sender == (
        header and (format_address(header.source, header.pan), header.pan, header.sequence)
    )


def test_a_broadcast_is_encoded_as_the_firmware_does():
    header = broadcast_header(bytes.fromhex('00124b00060db21a'), 0xABCD, 42)
    capture = Capture(header + b'\x07\0\0\0', -67, 108)
    assert bytes(Message(Code.FRAME, bytes(capture))) == DATA_2006


def test_known_commands_and_answers():
    assert bytes(Message(Code.SET_CHANNEL, b'\x14')) == bytes.fromhex('C11FFE72 02 84 0001 14')
    assert bytes(Message(Code.GET_CHANNEL)) == bytes.fromhex('C11FFE72 02 81')
    assert decode(bytes.fromhex('C11FFE72 02 01 0001 14  C11FFE72 02 7F 0000')) == [
        Message(Code.CHANNEL, b'\x14'),
        Message(Code.REFUSED),
    ]


@given(st.lists(st.tuples(garbage, messages), max_size=6), garbage, chunk_sizes)
def test_any_garbage_and_any_chunking_give_the_same_messages(parts, tail, sizes):
    stream = b''.join(junk + bytes(message) for junk, message in parts) + tail
    assert decode(stream, sizes) == [message for _, message in parts]


@given(st.lists(st.one_of(tricky, messages.map(bytes), st.just(DATA_2006[:8]))), chunk_sizes)
def test_chunking_changes_nothing_even_in_a_mangled_stream(parts, sizes):
    stream = b''.join(parts)
    assert decode(stream, sizes) == decode(stream)


@given(frames, st.data(), st.lists(messages, min_size=1, max_size=4), chunk_sizes)
def test_a_frame_cut_short_costs_no_other(cut, data, rest, sizes):
    fragment = bytes(cut)[: data.draw(st.integers(1, len(bytes(cut)) - 1))]
    text = data.draw(st.sampled_from([b'', BOOT_LOG]))
    assert decode(fragment + text + b''.join(map(bytes, rest)), sizes) == rest


def test_a_payload_that_looks_like_a_message_is_only_a_payload():
    carrier = Message(Code.FRAME, bytes(Capture(b'\x41\xd8' + ACK, -50, 100)))
    assert decode(bytes(carrier) * 2, [3]) == [carrier, carrier]


def test_a_frame_whose_last_byte_starts_a_preamble_comes_out_at_the_next_pause():
    wire, decoder = ACK[:-1] + PREAMBLE[:1], Decoder()
    assert decoder.feed(wire) == []
    assert [bytes(message) for message in decoder.feed(b'')] == [wire]


def test_a_pause_within_a_frame_does_not_lose_it():
    decoder = Decoder()
    found = [message for part in (ACK[:10], b'', ACK[10:]) for message in decoder.feed(part)]
    assert [bytes(message) for message in found] == [ACK]


@given(st.lists(st.one_of(tricky, st.just(PREAMBLE + b'\0\0\x7f'), st.just(b'\xff' * 100))))
def test_no_more_than_one_message_is_ever_held_back(chunks):
    decoder, held = Decoder(), 0
    for chunk in chunks:
        held += len(chunk) - sum(len(bytes(message)) for message in decoder.feed(chunk))
        assert held - decoder.skipped_bytes < 8 + 127 + 8


def test_memory_stays_bounded_over_megabytes_of_noise():
    rng, decoder = random.Random(0), Decoder()
    tracemalloc.start()
    for _ in range(1000):
        decoder.feed(rng.randbytes(4000) + PREAMBLE + b'\0\0\x7f')
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 100_000
