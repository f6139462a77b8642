import tracemalloc

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.radios import chunked

from rangefix.radios.dwm1001.protocol import Decoder, Position, Prompt, Ranges, parse_line

LEC = 'DIST,2,AN0,1A2B,0.00,0.00,1.00,3.10,AN1,0E15,-5.00,0.00,1.00,12.75'
LES = '1A2B[0.00,0.00,1.00]=3.10 0E15[-5.00,0.00,1.00]=12.75'
BOTH = Ranges({'1A2B': 3.10, '0E15': 12.75})
LINES = [LEC, LEC + ',POS,2.00,1.50,0.40,87', LES, LES + ' le_us=2500 est[2.00,1.50,0.40,87]']


def decode(stream, sizes):
    decoder = Decoder()
    return [message for chunk in chunked(stream, sizes) for message in decoder.feed(chunk)]


@pytest.mark.parametrize('line', LINES)
def test_ranges_with_and_without_a_position(line):
    assert parse_line(line + '\r') == BOTH


@pytest.mark.parametrize(
    'line',
    [
        'POS,2.00,1.50,0.40,87',
        'POS,0,5C6D,2.00,1.50,0.40,87,x03',
        'POS,0,5C6D,nan,nan,nan,0,x03',
        ' 0) 5C6D[2.00,1.50,0.40,87,x0D]',
    ],
)
def test_positions_are_never_taken_for_ranges(line):
    assert isinstance(parse_line(line), Position)


@pytest.mark.parametrize('line', ['', 'lec', '[000120.500 INF] loc_data: 1', 'DIST,0'])
def test_other_lines_give_nothing(line):
    assert parse_line(line) is None


@pytest.mark.parametrize(
    'line',
    [
        LEC + ',AN2,15BA,0.00,0,AN2,15BA,0.00,0.00,0.00,0.00',
        LEC + ',AN1,0E15,-5.00,0.00,1.00,99.00',
        LEC + ',AN2,15BA,0.00,0.00,0.00,4.2',
        LEC + ',AN2,15BA,0.00,0.00,0.00,4.25,1.00,2.00',
        LES + ' 15BA[0.00,0.00,0.00]=4.2',
        LES + ' 15BA[0.00,0.00,0.00]=4.251A2B[0.00',
    ],
)
def test_a_spliced_line_gives_only_its_intact_groups(line):
    assert parse_line(line) == BOTH


def test_the_prompt_needs_no_newline_and_may_stick_to_a_line():
    decoder = Decoder()
    assert [type(message) for message in decoder.feed(b'\r\ndwm> ')] == [Prompt]
    assert decoder.feed(LES.encode()) == []
    assert decoder.feed(b'\r\n') == [BOTH]


@given(
    st.lists(
        st.tuples(st.binary(max_size=60), st.integers(1, 30), st.sampled_from(LINES)), max_size=3
    ),
    st.lists(st.integers(7, 300), min_size=1, max_size=5) | st.just([1]),
)
def test_any_garbage_and_any_chunking_give_the_same_ranges(parts, sizes):
    stream = b''.join(junk * times + line.encode() + b'\r\n' for junk, times, line in parts)
    ranges = [message for message in decode(stream, sizes) if isinstance(message, Ranges)]
    assert ranges == [BOTH] * len(parts)


def test_a_line_that_never_ends_takes_bounded_memory():
    decoder = Decoder()
    tracemalloc.start()
    for _ in range(1000):
        decoder.feed(b'\x40\x01\x01' * 1000)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 100_000
    assert decoder.feed(LEC.encode() + b'\r\n') == [BOTH]
