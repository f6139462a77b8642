"""`rangefix assess`: what a layout can do."""

from pathlib import Path
from typing import Annotated

import typer

from rangefix.cli.common.areas import WorkBoxOption, WorkPolygonOption, chosen_area
from rangefix.cli.common.console import say
from rangefix.cli.common.options import DatumOption
from rangefix.errors import InputError
from rangefix.files.anchors import read_anchors
from rangefix.files.atomic import check_output
from rangefix.limits import MAX_METRES
from rangefix.settings import Settings

_POINTS = 5000


def assess(
    anchors: Annotated[
        Path,
        typer.Argument(metavar='ANCHORS', help="A table of anchors, or the node's parameter file."),
    ],
    output: Annotated[
        Path | None,
        typer.Option(
            '--output',
            '-o',
            metavar='PICTURE',
            help='The map: .png, .svg or .pdf. By default NAME-map.png in the current folder.',
        ),
    ] = None,
    work_box: WorkBoxOption = None,
    work_polygon: WorkPolygonOption = None,
    noise: Annotated[
        float | None,
        typer.Option(metavar='M', help="Range noise. By default 0.5% of the layout's size."),
    ] = None,
    height: Annotated[
        float | None, typer.Option(metavar='Z', help="The targets' known z, as for locate.")
    ] = None,
    level: Annotated[
        float | None, typer.Option(metavar='Z', help='The z to assess, where z is solved for.')
    ] = None,
    datum: DatumOption = None,
) -> None:
    """Say how many bad links a layout survives, where it fails, and which anchor matters most."""
    from rangefix.display.figures import check_picture_name
    from rangefix.layout import assess as assessment
    from rangefix.layout.area import Area
    from rangefix.layout.map import save_layout_map
    from rangefix.layout.text import describe

    Settings(noise=noise, height=height)  # holds their limits
    output = output or Path(f'{anchors.stem.strip("-") or "anchors"}-map.png')
    check_picture_name(output)
    check_output(output, anchors, work_polygon)
    layout = read_anchors(anchors, datum=datum, height=height)
    _check_level(level, solves_z=height is None and layout.positions.shape[1] == 3)

    area = chosen_area(work_box, work_polygon, layout.datum or datum, '--work-')
    area = area or Area.box(*assessment.surroundings(layout))
    found = assessment.assess(layout, area.grid(_POINTS), noise_m=noise, height=height, level=level)
    print(describe(found), end='', flush=True)
    save_layout_map(output, found, area)
    say(f'Wrote the map to {output}')


def _check_level(level: float | None, solves_z: bool) -> None:
    if level is not None and not solves_z:
        raise InputError('--level is for a 3-D solution: anchors with a z, and no --height')
    if level is not None and not abs(level) <= MAX_METRES:
        raise InputError(f'--level must be finite and within {MAX_METRES:g} m, not {level}')
