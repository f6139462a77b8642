"""`rangefix locate`"""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Annotated

import typer

from rangefix.cli.common.console import say
from rangefix.cli.common.inputs import Sources
from rangefix.cli.common.options import (
    DatumOption,
    DepthOption,
    LogArgument,
    ModelOption,
    OdometryOption,
    SiteOption,
    SmoothOption,
    StaticOption,
)
from rangefix.cli.common.run import run_engine
from rangefix.cli.common.run_summary import RunSummary
from rangefix.cli.common.source import LogOptions
from rangefix.errors import InputError
from rangefix.files.atomic import STANDARD_STREAM, check_output
from rangefix.files.fixes import write_fixes
from rangefix.files.models import read_model, write_model
from rangefix.fix import Fix
from rangefix.nmea.stream import NmeaSettings, write_nmea
from rangefix.settings import Settings
from rangefix.site import Site
from rangefix.water import Water


def locate(
    log: LogArgument,
    anchors: SiteOption,
    settings: Settings,
    reading: LogOptions,
    water: Water,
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
    odometry: OdometryOption = None,
    depth: DepthOption = None,
    smooth: SmoothOption = False,
    static: StaticOption = False,
    model: ModelOption = None,
    save_model: Annotated[
        Path | None, typer.Option(metavar='FILE', help='Save what was learned, for --model.')
    ] = None,
    datum: DatumOption = None,
) -> None:
    """Turn logs or bags into positions, and say which nodes and anchors to distrust."""
    sources = Sources(
        logs=log,
        anchors=anchors,
        odometry=odometry or (),
        depth=depth or (),
        reading=reading,
        water=water,
    )
    files = (*sources.files, model, reading.mapping)
    check_output(output, *files)
    check_output(save_model, *files, output)
    write = _writer(output, nmea)
    first_model = read_model(model) if model else None
    inputs = sources.read(datum, settings.height, static)

    printing = output is None or str(output) == STANDARD_STREAM
    engine, steps = run_engine(inputs, settings, first_model, static, smooth, printing)
    summary = RunSummary(solves_z=settings.height is None)
    write(map(summary.count, steps), inputs.site)
    if save_model:
        write_model(engine.model, save_model)
    say(summary.describe(inputs.log, inputs.site.anchors, engine.health(), engine.model))


def _writer(output: Path | None, nmea: NmeaSettings) -> Callable[[Iterable[list[Fix]], Site], None]:
    ending = output.suffix.lower() if output else ''
    if output and ending == '.nmea':
        return lambda steps, site: write_nmea(steps, output, site, nmea)
    if nmea != NmeaSettings():
        raise InputError('--own, --profile and --geoid-height apply only with -o FILE.nmea')
    if output and ending in ('.mcap', '.db3'):
        from rangefix.files.bags.write import write_fix_bag

        return lambda steps, site: write_fix_bag(steps, output, site)
    if ending not in ('', '.csv', '.txt'):
        raise InputError(f'cannot write {output}: its name must end in .csv, .nmea, .mcap or .db3')
    return lambda steps, site: write_fixes(steps, output, site.still.datum)
