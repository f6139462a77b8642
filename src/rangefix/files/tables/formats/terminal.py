"""The time that a serial terminal puts before each line that it receives."""

import re

_TIME = r'(?:[\w,./ -]{6,16}[ T])?\d\d?:\d\d:\d\d(?:[.,:]\d+)?(?:Z|[-+][\d:]{4,5}| \d{4})?'
# The Arduino IDE writes "12:00:01.200 -> ", PlatformIO "... > ", and most others "[...] ".
_STAMPED = re.compile(rf'\[({_TIME})\](?: |$|(?=[\w{{]))|({_TIME}) -?> ?')


def without_stamp(line: str) -> tuple[str, str]:
    """Give the stamp, or '' if there is none, and the rest of the line."""
    match = _STAMPED.match(line)
    return (match[1] or match[2], line[match.end() :]) if match else ('', line)
