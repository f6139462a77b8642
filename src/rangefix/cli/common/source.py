"""Opening a log, which may be a table or a bag."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from rangefix.anchors import Anchors
from rangefix.cli.common.console import progress
from rangefix.errors import InputError
from rangefix.files.bags import is_bag
from rangefix.files.logs.columns import LogLayout
from rangefix.files.logs.read import read_rows
from rangefix.files.logs.time_order import OrderedLog, in_time_order
from rangefix.measurements import Measurements
from rangefix.settings import setting


@dataclass(frozen=True, kw_only=True)
class LogOptions(LogLayout):
    """How to read a table or a bag."""

    TITLE = 'Reading the log'

    topic: tuple[str, ...] = setting(
        (),
        tuple,
        'A topic of the bag; it may hold {anchor}, {target} and *. Repeat for more.',
        metavar='NAME',
    )
    mapping: str | None = setting(
        None, str, "The adapter's parameter file, for a bag of other range types.", metavar='FILE'
    )
    definitions: tuple[str, ...] = setting(
        (), tuple, 'A folder of .msg files, for a bag that holds none.', metavar='FOLDER'
    )


def open_log(
    path: Path, reading: LogOptions, anchors: Anchors | None = None, static: bool = False
) -> OrderedLog:
    """Read a log to its end, so that its faults show before any result does."""
    with progress('Reading') as advance:
        if is_bag(path):
            return in_time_order(_bag_rows(path, reading, advance))
        _refuse(reading, ('topic', 'mapping', 'definitions'), f'{path} is not a bag')
        rows = read_rows(path, reading, anchors, needs_time=not static, progress=advance)
        return in_time_order(rows)


def _bag_rows(
    path: Path, reading: LogOptions, advance: Callable[[float], None]
) -> Iterator[Measurements]:
    from rangefix.files.bags.mapping_file import read_mapping
    from rangefix.files.bags.read import read_bag

    _refuse(reading, ('columns',), f'{path} is a bag, whose fields are named with --mapping')
    mapping = read_mapping(
        reading.mapping,
        topics=reading.topic,
        unit=reading.unit,
        time_unit=reading.time_unit,
        not_heard=reading.not_heard,
        target_id=reading.target_id,
        anchor_id=reading.anchor_id,
    )
    return read_bag(
        path, mapping, definitions=list(map(Path, reading.definitions)), progress=advance
    )


def _refuse(reading: LogOptions, options: tuple[str, ...], reason: str) -> None:
    for option in options:
        if getattr(reading, option):
            raise InputError(f'--{option} does not apply: {reason}')
