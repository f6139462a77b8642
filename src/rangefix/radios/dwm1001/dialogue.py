"""Gets a DWM1001 tag to print its ranges, from whatever state it is in."""

import math

from rangefix.radios.dialogue import QUIET_AFTER_S, Condition, Pulse, Reading, State
from rangefix.radios.dwm1001 import protocol as dwm1001

_PATIENCE_S = 1.5
_ANSWER_WITHIN_S = 6 * _PATIENCE_S  # the shell often opens only at the second try
_TOGGLE_EVERY_S = QUIET_AFTER_S + 1
_IN_FLIGHT_S = 0.3


class Dwm1001Dialogue:
    """Listens first, and sends nothing to a tag that is printing ranges.

    `lec` toggles, and the shell does not say which way. So it is tried until ranges come, and
    never again unless the shell closes. A bare Enter would repeat it, so a harmless command
    always goes ahead of the two Enters that open the shell.
    """

    def __init__(self) -> None:
        self._decoder = dwm1001.Decoder()
        self._pulse = Pulse(f'a DWM1001 tag at {dwm1001.BAUD} baud', _ANSWER_WITHIN_S)
        self._is_switched_on = False
        self._last_command = b''
        self._sent_at = 0.0
        self._toggled_at = self._ranges_at = self._position_at = self._prompt_at = -math.inf

    def receive(self, data: bytes, now: float) -> list[Reading]:
        messages = self._decoder.feed(data)
        self._pulse.note(now, any_bytes=bool(data), understood=bool(messages))
        readings: list[Reading] = []
        for message in messages:
            if isinstance(message, dwm1001.Ranges):
                ranges = message.metres_by_anchor.items()
                readings += (Reading(anchor, range_m=metres) for anchor, metres in ranges)
                self._ranges_at = now
                self._is_switched_on = now - self._toggled_at > _IN_FLIGHT_S
            elif isinstance(message, dwm1001.Position):
                self._position_at = now
            else:
                self._prompt_at = now
        return readings

    def to_send(self, now: float) -> bytes:
        if now - max(self._sent_at, self._ranges_at) < _PATIENCE_S:
            return b''
        command = self._next_command(now)
        if command == dwm1001.TOGGLE_RANGES:
            self._toggled_at = now
        elif command == dwm1001.ENTER_SHELL:
            self._is_switched_on, self._toggled_at = False, -math.inf
        self._last_command, self._sent_at = command, now
        return command

    def condition(self, now: float) -> Condition:
        if trouble := self._pulse.trouble(now):
            return trouble
        if now - self._ranges_at < QUIET_AFTER_S:
            return Condition(State.RECEIVING, 'receiving ranges')
        if now < QUIET_AFTER_S:
            return Condition(State.CONNECTING, 'the shell is open, waiting for ranges')
        if now - self._position_at < 2 * QUIET_AFTER_S:
            return Condition(
                State.MISCONFIGURED,
                'the module prints positions but no ranges: it must be a tag, not a listener',
            )
        return Condition(State.QUIET, 'the module answers, but reports no anchor in range')

    def _next_command(self, now: float) -> bytes:
        if self._pulse.understood_at < self._sent_at:
            was_probed = self._last_command == dwm1001.SHOW_UPTIME
            return dwm1001.ENTER_SHELL if was_probed else dwm1001.SHOW_UPTIME
        may_toggle = not self._is_switched_on and now - self._toggled_at >= _TOGGLE_EVERY_S
        at_prompt = self._prompt_at >= self._sent_at
        return dwm1001.TOGGLE_RANGES if may_toggle and at_prompt else dwm1001.SHOW_UPTIME
