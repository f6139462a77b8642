"""`rangefix listen`: log rows from radios on serial ports, with no ROS."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Annotated, TextIO

import typer

from rangefix.cli.common.console import progress, say
from rangefix.errors import InputError
from rangefix.files.atomic import failures_named
from rangefix.files.logs.write import LogWriter
from rangefix.radios.addresses import AddressBook
from rangefix.radios.dialogue import Condition, State
from rangefix.radios.port_settings import PortSettings, SenderFilter
from rangefix.radios.receiver import Radio, Receiver

_POLL_S = 0.05
_HOPELESS = (State.UNUSABLE, State.MISCONFIGURED)
_GIVE_UP_AFTER_S = 1.5  # udev sets a new device's permissions a moment after it appears


def listen(
    ports: Annotated[
        list[str],
        typer.Argument(metavar='PORT', help='Serial devices.', show_default=False),
    ],
    ids: Annotated[
        list[str],
        typer.Option(
            '--anchor',
            '--target',
            metavar='ID',
            help='The id of the radio on each port: an anchor for sensniff, a target for dwm1001.',
            show_default=False,
        ),
    ],
    settings: PortSettings,
    senders: SenderFilter,
    name: Annotated[
        list[str] | None,
        typer.Option(metavar='ADDRESS=NAME', help='Give an address a name. May be repeated.'),
    ] = None,
    count: Annotated[
        int | None,
        typer.Option(min=1, metavar='N', help='Stop after N rows. Ctrl-C stops at any time.'),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option('--output', '-o', metavar='LOG', help='A new CSV file.'),
    ] = None,
) -> None:
    """Write log rows as they arrive from radios on serial ports."""
    if len(ids) != len(ports):
        raise InputError(f'give one --anchor for each port: {len(ids)} given for {len(ports)}')
    radios = [Radio(id, port, settings) for id, port in zip(ids, ports, strict=True)]
    book = AddressBook(map(_address_and_name, name or ()), senders.allow, senders.pan)
    receiver = Receiver(radios, book)
    with _recording(output) as stream, receiver, suppress(KeyboardInterrupt):
        writer = LogWriter(stream, readings=('range',) if radios[0].is_tag else ('rssi',))
        _record(receiver, writer, count)
    for health in receiver.health():
        say(f'{health.radio}: ' + ', '.join(f'{n} {what}' for what, n in health.counts.items()))
        for far_end, link in health.links.items():
            say(f'  {far_end}: {link}')


def _address_and_name(text: str) -> tuple[str, str]:
    address, equals, name = text.partition('=')
    if not equals:
        raise InputError(f'write --name 0012.4b00.060d.b21a=buoy1, not --name {text}')
    return address, name


@contextmanager
def _recording(path: Path | None) -> Iterator[TextIO]:
    """A survey cannot be run again, so it is written in place, and never over another."""
    if path is None or str(path) == '-':
        yield sys.stdout
        return
    if path.suffix.lower() in ('.mcap', '.db3', '.nmea'):
        raise InputError(f'{path}: listen writes CSV; `rangefix convert` makes a bag of that')
    if path.exists():
        raise InputError(f'{path} exists, and a recording is never overwritten')
    with failures_named(path), path.open('x', encoding='utf-8', newline='') as stream:
        try:
            yield stream
        except InputError:  # raised only before the first row
            path.unlink()
            raise


def _record(receiver: Receiver, writer: LogWriter, count: int | None) -> None:
    written, hopeful_at = 0, time.monotonic()
    conditions = receiver.conditions()
    with progress('Listening') as advance:
        while written != count:
            time.sleep(_POLL_S)
            rows = receiver.take()[: count - written if count else None]
            writer.write(rows)
            written += len(rows)
            if count:
                advance(written / count)

            before, conditions = conditions, receiver.conditions()
            _tell_good_news(before, conditions)
            if written or any(now.state not in _HOPELESS for now in conditions.values()):
                hopeful_at = time.monotonic()
            elif time.monotonic() - hopeful_at > _GIVE_UP_AFTER_S:
                raise InputError('no port can be used')


def _tell_good_news(before: dict[Radio, Condition], after: dict[Radio, Condition]) -> None:
    """The receiver logs trouble, which is shown as a warning; this shows that it is over."""
    for radio, condition in after.items():
        if condition != before[radio] and condition.state is State.RECEIVING:
            say(f'{radio}: {condition.explanation}')
