import pytest

from rangefix.radios.dialogue import Reading, State
from rangefix.radios.sensniff.dialogue import SensniffDialogue
from rangefix.radios.sensniff.protocol import Code, Message

FRAME = bytes(Message(Code.FRAME, bytes.fromhex('4188 07 CDAB FFFF 2B1A BD EC')))
READING = Reading('abcd:1a2b', rssi_dbm=-67, pan=0xABCD, sequence=7)
SET_20, ASK = bytes(Message(Code.SET_CHANNEL, b'\x14')), bytes(Message(Code.GET_CHANNEL))


def answer(channel, code=Code.CHANNEL):
    return bytes(Message(code, bytes([channel])))


@pytest.fixture
def on_20():
    dialogue = SensniffDialogue(20)
    assert dialogue.to_send(0.0) == SET_20
    dialogue.receive(answer(20), 0.0)
    return dialogue


def test_a_confirmed_channel_is_only_asked_for_once_a_second(on_20):
    assert [on_20.to_send(now) for now in (0.5, 1.0, 1.5)] == [b'', ASK, b'']
    assert on_20.receive(FRAME, 1.5) == [READING]
    assert on_20.condition(1.5).state is State.RECEIVING


def test_after_a_boot_log_the_channel_is_set_again_and_the_wrong_one_is_ignored(on_20):
    on_20.receive(b'[INFO: Main      ] Starting Contiki-NG\n', 0.2)
    assert on_20.to_send(0.2) == ASK
    assert on_20.receive(answer(26) + FRAME, 0.21) == []
    assert on_20.to_send(0.21) == SET_20
    assert on_20.receive(answer(20) + FRAME, 0.22) == [READING]


@pytest.mark.parametrize(
    ('data', 'state', 'words'),
    [
        (answer(20), State.QUIET, 'hears no sender on channel 20'),
        (b'', State.DEAD, 'does not answer'),
        (b'\xfc\x80\x00', State.GARBLED, '460800 baud'),
    ],
)
def test_quiet_air_a_dead_board_and_a_wrong_baud_rate_are_told_apart(on_20, data, state, words):
    for now in range(1, 20):
        on_20.receive(data, now)
    assert on_20.condition(20).state is state
    assert words in on_20.condition(20).explanation


def test_a_board_that_takes_no_commands_is_heard_with_a_warning():
    dialogue = SensniffDialogue(20)
    assert dialogue.receive(FRAME, 5.0) == [READING]
    assert dialogue.condition(5.0).state is State.UNCONFIRMED
    assert dialogue.to_send(5.0) == SET_20


def test_a_refusal_of_a_mangled_command_stops_nothing(on_20):
    assert on_20.receive(bytes(Message(Code.REFUSED)) + FRAME, 1.0) == [READING]
