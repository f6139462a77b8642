"""`rangefix locate`"""

from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from rangefix.anchors import Anchors
from rangefix.cli.common.console import say
from rangefix.cli.common.options import (
    AnchorsOption,
    DatumOption,
    LogArgument,
    ModelOption,
    StaticOption,
)
from rangefix.cli.common.run import run_engine
from rangefix.cli.common.run_summary import RunSummary
from rangefix.cli.common.source import LogOptions, open_log
from rangefix.errors import InputError
from rangefix.files.anchors import read_anchors
from rangefix.files.atomic import STANDARD_STREAM, check_output
from rangefix.files.fixes import write_fixes
from rangefix.files.models import read_model, write_model
from rangefix.fix import Fix
from rangefix.nmea.stream import NmeaSettings, write_nmea
from rangefix.settings import Settings


def locate(
    log: LogArgument,
    anchors: AnchorsOption,
    settings: Settings,
    reading: LogOptions,
    nmea: NmeaSettings,
    output: Annotated[
        Path | None,
        typer.Option(
            '--output',
            '-o',
            metavar='FIXES',
            help='A .csv, .nmea, .mcap or .db3 file. By default, CSV on standard output.',
        ),
    ] = None,
    static: StaticOption = False,
    model: ModelOption = None,
    save_model: Annotated[
        Path | None, typer.Option(metavar='FILE', help='Save what was learned, for --model.')
    ] = None,
    datum: DatumOption = None,
) -> None:
    """Turn logs or bags into positions, and say which nodes and anchors to distrust."""
    inputs = (*log, anchors, model, reading.mapping)
    check_output(output, *inputs)
    check_output(save_model, *inputs, output)
    if anchors in log and str(anchors) == STANDARD_STREAM:
        raise InputError('only one of the log and the anchors can come from standard input')
    layout = read_anchors(anchors, datum=datum, height=settings.height, dialect=reading)
    write = _writer(output, layout, nmea)
    first_model = read_model(model) if model else None
    readings = open_log(log, reading, layout, static)

    printing = output is None or str(output) == STANDARD_STREAM
    engine, steps = run_engine(readings, layout, settings, first_model, static, printing)
    summary = RunSummary(solves_z=settings.height is None)
    write(map(summary.count, steps))
    if save_model:
        write_model(engine.model, save_model)
    say(summary.describe(readings, layout, engine.health(), engine.model))


def _writer(
    output: Path | None, anchors: Anchors, nmea: NmeaSettings
) -> Callable[[Iterable[list[Fix]]], None]:
    ending = output.suffix.lower() if output else ''
    if output and ending == '.nmea':
        return partial(write_nmea, path=output, anchors=anchors, settings=nmea)
    if nmea != NmeaSettings():
        raise InputError('--own, --profile and --geoid-height apply only with -o FILE.nmea')
    if output and ending in ('.mcap', '.db3'):
        from rangefix.files.bags.write import write_fix_bag

        return partial(write_fix_bag, path=output, anchors=anchors)
    if ending not in ('', '.csv', '.txt'):
        raise InputError(f'cannot write {output}: its name must end in .csv, .nmea, .mcap or .db3')
    return partial(write_fixes, path=output, datum=anchors.datum)
