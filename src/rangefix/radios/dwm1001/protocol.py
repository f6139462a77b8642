"""The text that a DWM1001 tag prints in its shell, after the command `lec` or `les`."""

import re
from dataclasses import dataclass

BAUD = 115200
ENTER_SHELL = b'\r\r'
SHOW_UPTIME = b'ut\r'
TOGGLE_RANGES = b'lec\r'

_PROMPT = b'dwm> '
_LONGEST_LINE = 1024
_NUMBER = r'-?\d{1,6}\.\d\d'
_ID = r'[0-9A-Fa-f]{4}'
# At high rates the tag splices lines, so each anchor's group has to be whole on its own.
_LEC_GROUP = re.compile(rf',AN\d+,({_ID})(?:(?:,{_NUMBER}){{3}},({_NUMBER})(?=,AN\d|,POS,|\s*$))?')
_LES_GROUP = re.compile(rf'({_ID})\[(?:{_NUMBER},?){{3}}\]=({_NUMBER})(?!\S)')
_POSITION_ONLY = re.compile(rf'^\s*(POS,|\d+\) {_ID}\[)')
_END_OF_PIECE = re.compile(b'(\n|' + _PROMPT + b')')


@dataclass(frozen=True)
class Ranges:
    metres_by_anchor: dict[str, float]


class Position:
    """A position with no ranges, from the command `lep` or from a listener."""


class Prompt:
    """The shell is open and waits for a command."""


def parse_line(line: str) -> Ranges | Position | None:
    """Read one line. Anchor ids come out as four upper-case hexadecimal digits."""
    # A splice repeats an anchor with wrong figures, so only its first mention counts.
    first_mentions: dict[str, str] = {}
    for anchor, metres in _LEC_GROUP.findall(line) or _LES_GROUP.findall(line):
        first_mentions.setdefault(anchor.upper(), metres)
    if intact := {anchor: float(metres) for anchor, metres in first_mentions.items() if metres}:
        return Ranges(intact)
    return Position() if _POSITION_ONLY.match(line) else None


class Decoder:
    """Finds lines and prompts among other bytes, however they are chunked."""

    def __init__(self) -> None:
        self._pending = b''

    def feed(self, data: bytes) -> list[Ranges | Position | Prompt]:
        *pieces, rest = _END_OF_PIECE.split(self._pending + data)
        self._pending = rest[-_LONGEST_LINE - len(_PROMPT) :]
        messages: list[Ranges | Position | Prompt] = []
        for text, ending in zip(pieces[::2], pieces[1::2], strict=True):
            if message := parse_line(text[-_LONGEST_LINE:].decode('ascii', 'replace')):
                messages.append(message)
            if ending == _PROMPT:
                messages.append(Prompt())
        return messages
