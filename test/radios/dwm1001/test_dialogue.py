import pytest

from rangefix.radios.dialogue import Reading, State
from rangefix.radios.dwm1001.dialogue import Dwm1001Dialogue

RANGES = b'DIST,1,AN0,1A2B,0.00,0.00,1.00,3.10\r\n'
TICKS_A_SECOND = 10


class Tag:
    """The shell as the firmware guide describes it, on a clock of its own."""

    def __init__(self, *, in_shell=False, printing=False, every_s=0.1, deaf_for=0, line=RANGES):
        self.in_shell, self.printing, self.line = in_shell, printing, line
        self.last_command = b'lec' if in_shell else b''
        self.every, self.deaf_for = round(every_s * TICKS_A_SECOND), deaf_for
        self.dialogue, self.tick, self.received = Dwm1001Dialogue(), 0, b''
        self.states = set()

    def run(self, seconds):
        readings = []
        for _ in range(seconds * TICKS_A_SECOND):
            self.tick += 1
            now = self.tick / TICKS_A_SECOND
            output = self.respond(self.dialogue.to_send(now))
            if self.in_shell and self.printing and self.tick % self.every == 0:
                output += self.line
            readings += self.dialogue.receive(output, now)
            self.state = self.dialogue.condition(now).state
            self.states.add(self.state)
        return readings

    def respond(self, data):
        self.received += data
        if data and not self.in_shell:
            self.deaf_for -= 1
            self.in_shell = data == b'\r\r' and self.deaf_for < 0
            return b'\r\ndwm> ' if self.in_shell else b'\x40\x01\x01'
        output = b''
        for command in data.split(b'\r')[:-1]:
            self.last_command = command or self.last_command
            self.printing ^= self.last_command == b'lec'
            output += command + b'\r\ndwm> '
        return output


@pytest.mark.parametrize('every_s', [0.1, 1, 10])
@pytest.mark.parametrize('printing', [False, True])
@pytest.mark.parametrize('in_shell', [False, True])
def test_ranges_flow_from_any_state_and_keep_flowing(in_shell, printing, every_s):
    tag = Tag(in_shell=in_shell, printing=printing, every_s=every_s)
    assert tag.run(30)[0] == Reading('1A2B', range_m=3.10)
    assert len(tag.run(100)) == 100 / every_s
    assert tag.state is State.RECEIVING


def test_nothing_is_sent_to_a_tag_that_is_printing():
    tag = Tag(in_shell=True, printing=True)
    tag.run(30)
    assert tag.received == b''


def test_a_shell_that_opens_at_the_second_try_raises_no_alarm():
    tag = Tag(deaf_for=2)
    assert tag.run(10)
    assert tag.states == {State.CONNECTING, State.RECEIVING}


def test_ranges_resume_after_a_reboot():
    tag = Tag()
    tag.run(10)
    tag.in_shell = tag.printing = False
    assert tag.run(7)


def test_a_tag_out_of_range_is_quiet_and_is_left_switched_on():
    tag = Tag()
    tag.run(10)
    tag.line = b''
    tag.run(60)
    assert (tag.state, tag.received.count(b'lec')) == (State.QUIET, 1)


def test_a_listener_is_named_as_the_cause():
    tag = Tag(line=b'POS,0,5C6D,2.00,1.50,0.40,87,x03\r\n')
    assert tag.run(60) == []
    assert tag.state is State.MISCONFIGURED


@pytest.mark.parametrize(('data', 'state'), [(b'', State.DEAD), (b'\xf8\x00', State.GARBLED)])
def test_silence_and_noise_are_told_apart(data, state):
    dialogue = Dwm1001Dialogue()
    dialogue.receive(data, 10.0)
    assert dialogue.condition(10.0).state is state
