"""`rangefix calibrate`"""

from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from rangefix.cli.console import say
from rangefix.cli.options import AnchorsOption, DatumOption, LogArgument
from rangefix.cli.source import LogOptions, open_log
from rangefix.errors import InputError
from rangefix.io.anchor_file import read_anchors
from rangefix.io.atomic import check_output
from rangefix.io.model_file import write_model
from rangefix.io.truth_file import read_truth
from rangefix.measurements import Measurements
from rangefix.radio.calibration import CalibrationSettings
from rangefix.report.summary import as_lines, describe_model
from rangefix.report.true_tracks import true_positions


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
    from rangefix.radio.calibration_fit import fit_model
    from rangefix.report.calibration_plot import save_calibration_plot
    from rangefix.report.figures import check_picture_name

    inputs = (log, anchors, truth, reading.mapping)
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
