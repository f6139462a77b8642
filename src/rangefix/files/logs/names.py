"""What the names of log files say: with a file for each anchor or target, often its id."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from rangefix.errors import InputError
from rangefix.files.unpack import display_name

FROM_NAME = '{file}'

_ENDINGS = re.compile(r'(\.(db3|bz2|[a-z]{2,5}))+$', re.IGNORECASE)


class IdOptions(Protocol):
    @property
    def target_id(self) -> str | None: ...

    @property
    def anchor_id(self) -> str | None: ...


@dataclass(frozen=True)
class LogFile:
    """A log, and the ids to use where its rows have none."""

    path: Path
    target_id: str | None
    anchor_id: str | None
    named_anchor: str | None
    """The one known anchor that the file's name mentions."""
    is_alone: bool


def log_files(
    paths: Sequence[Path], options: IdOptions, anchor_ids: Sequence[str]
) -> list[LogFile]:
    """Put the part of its name that tells a file from the others in place of `FROM_NAME`."""
    places = [os.path.realpath(path) for path in paths]
    for index, path in enumerate(paths):
        if places[index] in places[:index]:
            raise InputError(f'{display_name(path)} is given twice')
    return [
        LogFile(
            path,
            options.target_id and options.target_id.replace(FROM_NAME, part),
            options.anchor_id and options.anchor_id.replace(FROM_NAME, part),
            mentioned(anchor_ids, part) or mentioned(anchor_ids, bare_name(path.name)),
            is_alone=len(paths) == 1,
        )
        for path, part in zip(paths, _differing_parts(paths), strict=True)
    ]


def _differing_parts(paths: Sequence[Path]) -> list[str]:
    """Drop the words that all begin and end with: of run_A1.csv and run_A2.csv, A1 and A2 stay."""
    if len(paths) == 1:
        return [bare_name(paths[0].name)]
    names = [re.split(r'([/_\s-])', bare_name(path.absolute().as_posix())) for path in paths]
    for end in (0, -1):
        while min(map(len, names)) > 1 and len({words[end] for words in names}) == 1:
            for words in names:
                del words[end]
    return [''.join(words) for words in names]


def mentioned(anchor_ids: Sequence[str], name: str) -> str | None:
    """Give the one id that a name holds, if there is just one."""
    found = [
        anchor
        for anchor in anchor_ids
        if re.search(rf'(?:(?<![^\W_])|(?<=anchor)){re.escape(anchor)}(?![^\W_])', name, re.I)
    ]
    longest = max(found, key=len, default='')
    return longest if found and all(anchor in longest for anchor in found) else None


def bare_name(name: str) -> str:
    """Drop endings such as .csv.gz."""
    return _ENDINGS.sub('', name)
