"""Keeps a sensniff board on its channel, and turns what it captures into readings."""

import math

from rangefix.radios.addresses import format_address
from rangefix.radios.dialogue import QUIET_AFTER_S, Condition, Pulse, Reading, State
from rangefix.radios.sensniff.mac_header import parse_header
from rangefix.radios.sensniff.protocol import BAUD, QUESTIONS, Capture, Code, Decoder, Message

_ANSWER_WITHIN_S = 3.5
_POLL_EVERY_S = 1.0
_SOONEST_POLL_S = 0.1


class SensniffDialogue:
    """Asks for the channel every second: the answer shows life, and a reboot that reset it."""

    def __init__(self, channel: int):
        self._channel = channel
        self._decoder = Decoder()
        self._pulse = Pulse(f'sensniff at {BAUD} baud', _ANSWER_WITHIN_S)
        self._answers: dict[Code, int] = {}
        self._refused = False
        self._saw_stray_bytes = False
        self._polled_at = self._heard_at = -math.inf

    def receive(self, data: bytes, now: float) -> list[Reading]:
        skipped_before = self._decoder.skipped_bytes
        messages = self._decoder.feed(data)
        self._saw_stray_bytes |= self._decoder.skipped_bytes > skipped_before
        self._pulse.note(now, any_bytes=bool(data), understood=bool(messages))
        readings = []
        for message in messages:
            if message.code is not Code.FRAME:
                self._note_answer(message)
            elif not self._is_off_channel and (reading := _reading(message)):
                readings.append(reading)
                self._heard_at = now
        return readings

    def to_send(self, now: float) -> bytes:
        # Stray bytes may be a boot log, and a board boots on channel 26.
        if now - self._polled_at < (_SOONEST_POLL_S if self._saw_stray_bytes else _POLL_EVERY_S):
            return b''
        self._polled_at, self._saw_stray_bytes = now, False
        if self._is_confirmed:
            return bytes(Message(Code.GET_CHANNEL))
        if self._refused and Code.HIGHEST_CHANNEL not in self._answers:
            return b''.join(bytes(Message(question)) for question in QUESTIONS)
        return bytes(Message(Code.SET_CHANNEL, bytes([self._channel])))

    def condition(self, now: float) -> Condition:
        if trouble := self._pulse.trouble(now):
            return trouble
        channel = f'channel {self._channel}'
        if self._refused:
            return Condition(State.MISCONFIGURED, f'the board refuses {channel}{self._offer()}')
        if self._is_off_channel:
            return Condition(State.UNCONFIRMED, f'the board left {channel}; setting it again')
        if not self._is_confirmed:
            state = State.UNCONFIRMED if now > 2 * _POLL_EVERY_S else State.CONNECTING
            return Condition(state, f'frames arrive, but the board has not confirmed {channel}')
        if now - self._heard_at < QUIET_AFTER_S:
            return Condition(State.RECEIVING, f'receiving on {channel}')
        if now < QUIET_AFTER_S:
            return Condition(State.CONNECTING, f'listening on {channel}')
        return Condition(State.QUIET, f'the board answers, but hears no sender on {channel}')

    @property
    def _is_confirmed(self) -> bool:
        return self._answers.get(Code.CHANNEL) == self._channel

    @property
    def _is_off_channel(self) -> bool:
        return self._refused or (Code.CHANNEL in self._answers and not self._is_confirmed)

    def _note_answer(self, message: Message) -> None:
        if message.code is Code.REFUSED:
            # With the channel confirmed, a refusal answers a command that noise has mangled.
            self._refused = not self._is_confirmed
            return
        was_confirmed = self._is_confirmed
        self._answers[message.code] = message.data[0]
        if self._is_confirmed:
            self._refused = False
        elif was_confirmed:
            self._polled_at = -math.inf

    def _offer(self) -> str:
        span = [self._answers.get(code) for code in (Code.LOWEST_CHANNEL, Code.HIGHEST_CHANNEL)]
        return '' if None in span else f'; choose one from {span[0]} to {span[1]}'


def _reading(message: Message) -> Reading | None:
    capture = Capture.from_data(message.data)
    header = parse_header(capture.frame)
    if header is None:
        return None
    return Reading(
        format_address(header.source, header.pan),
        rssi_dbm=capture.rssi_dbm,
        pan=header.pan,
        sequence=header.sequence,
        is_beacon=header.is_beacon,
    )
