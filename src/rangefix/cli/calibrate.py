"""`rangefix calibrate`"""

from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from rangefix.calibration.settings import CalibrationSettings
from rangefix.cli.common.console import say
from rangefix.cli.common.options import AnchorsOption, DatumOption, LogArgument
from rangefix.cli.common.source import LogOptions, open_log
from rangefix.display.summary import describe_model
from rangefix.display.text import as_lines
from rangefix.errors import InputError
from rangefix.files.anchors import read_anchors
from rangefix.files.atomic import check_output
from rangefix.files.models import write_model
from rangefix.files.truth import read_truth
from rangefix.measurements import Measurements
from rangefix.score.true_tracks import true_positions


def calibrate(
    log: LogArgument,
    anchors: AnchorsOption,
    truth: Annotated[
        Path,
        typer.Option(
            metavar='FILE', help='Where the targets were: time,target,x,y.', show_default=False
        ),
    ],
    output: Annotated[
        Path,
        typer.Option(
            '--output', '-o', metavar='MODEL', help='The model: YAML, or .json.', show_default=False
        ),
    ],
    settings: CalibrationSettings,
    reading: LogOptions,
    plot: Annotated[
        Path | None,
        typer.Option(
            metavar='FILE', help="The picture of the fit. By default the model's name, as .png."
        ),
    ] = None,
    datum: DatumOption = None,
) -> None:
    """Fit a model of the ranges or the RSSI to a survey, and plot it."""
    from rangefix.calibration.fit import fit_model
    from rangefix.calibration.plot import save_calibration_plot
    from rangefix.display.figures import check_picture_name

    inputs = (*log, anchors, truth, reading.mapping)
    check_output(output, *inputs)
    if plot is None and str(output) != '-' and (output.is_file() or not output.exists()):
        plot = output.with_suffix('.png')
    if plot:
        check_picture_name(plot)
        check_output(plot, *inputs, output)

    moored = read_anchors(anchors, datum=datum, height=settings.height, dialect=reading)
    known = read_truth(truth, moored.datum, reading)
    stays_put = len(set(known.target)) == len(known)
    rows = Measurements.concatenate(list(open_log(log, reading, moored, stays_put)))
    positions = true_positions(known, rows.time, rows.target)
    if np.isnan(positions).all() and not set(rows.target).isdisjoint(known.target):
        raise InputError(
            f'no reading has a truth at its time: the log runs from {rows.time.min():.1f} to '
            f'{rows.time.max():.1f} s, the truth from {known.time.min():.1f} to '
            f'{known.time.max():.1f} s'
        )
    model, surveys = fit_model(rows, moored, positions, settings)

    write_model(model, output)
    if plot:
        save_calibration_plot(plot, model, surveys)
    say(as_lines(describe_model(model)))
    say(f'Wrote {output} and {plot}.' if plot else f'Wrote {output}.')
