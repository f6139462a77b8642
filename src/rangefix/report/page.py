"""The report: one HTML page that needs nothing else."""

from collections.abc import Sequence
from importlib.resources import files
from typing import Any, NamedTuple

import jinja2
import numpy as np
from markupsafe import Markup

from rangefix.arrays import Floats
from rangefix.display import figures
from rangefix.display.summary import describe_model
from rangefix.display.text import duration, metres
from rangefix.files.ids import printable
from rangefix.report import tables, timeline
from rangefix.report.error_plot import draw_errors
from rangefix.report.findings import counted, findings
from rangefix.report.links import median_or_nan, tally_links
from rangefix.report.maps import MOST_TRACKS, draw_map
from rangefix.report.trial import Trial, clock, is_date
from rangefix.score.scoring import Score, error_vectors, score_fixes
from rangefix.score.verdict import describe_score

_MOST_CELLS = 10_000


class Page(NamedTuple):
    html: str
    findings: list[str]


def render_page(trial: Trial, title: str, warnings: Sequence[str] = ()) -> Page:
    """Return the page. `warnings` are those that reading and running the log gave."""
    links = tally_links(trial)
    score = score_fixes(trial.fixes, trial.truth, log=trial.log) if trial.truth else None
    errors = None
    if trial.truth and score and score.scored:
        errors = np.linalg.norm(error_vectors(trial.fixes, trial.truth), axis=1)
    targets = list(trial.tracks)[:MOST_TRACKS]
    grid_rows = min(len(targets), _MOST_CELLS // max(len(trial.anchors), 1))
    problems = findings(trial, links, score)
    html = _template().render(
        title=title,
        trial=trial,
        overview=_overview(trial),
        findings=problems,
        # The findings already say why an anchor is suspect.
        warnings=[w for w in warnings if not any(repr(anchor) in w for anchor in trial.suspects)],
        headlines=_headlines(trial, score),
        targets=targets,
        **_map(trial),
        **_timeline(trial, targets),
        grids=tables.link_grids(links, grid_rows),
        grid_targets=targets[:grid_rows],
        anchor_rows=tables.anchor_rows(trial, links),
        target_rows=tables.target_rows(trial, links, errors, len(targets)),
        learned=describe_model(trial.model),
        scores=describe_score(score) if score else {},
        error_plot=None if errors is None else _error_plot(trial, errors),
    )
    return Page(html, problems)


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(
            lambda name: (files(__package__) / name).read_text(encoding='utf-8')
        ),
        autoescape=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters['short'] = figures.label
    return environment.get_template('page.html')


def _overview(trial: Trial) -> str:
    start, end = trial.span
    text = (
        f'{counted(len(trial.log), "reading")} of {counted(len(trial.tracks), "target")} '
        f'by {counted(len(trial.anchors), "anchor")}'
    )
    if trial.is_static:
        return f'{text}, with one fix a target.'
    began = f', from {clock(start, "%d %B %Y, %H:%M:%S")} UTC' if is_date(start) else ''
    return f'{text} over {duration(end - start)}{began}.'


def _headlines(trial: Trial, score: Score | None) -> dict[str, str]:
    fixes = trial.fixes
    if not len(fixes):
        return {}
    corrupted = len(set(fixes.target[fixes.corrupted]))
    lines = {
        'of the fixes are ok': f'{np.mean(fixes.status == "ok"):.0%}',
        'targets ever corrupted': f'{corrupted:,} of {len(trial.tracks):,}',
        'anchors ever suspect': f'{len(trial.suspects)} of {len(trial.anchors)}',
    }
    if np.isfinite(ellipse := median_or_nan(fixes.ellipses()[0])):
        lines['median 95% ellipse'] = f'± {metres(ellipse)}'
    if score and score.scored:
        lines['median error'] = metres(score.median_m)
    return lines


def _map(trial: Trial) -> dict[str, Any]:
    suspects = [record for _, _, record in trial.suspects.values()]
    with figures.new_figure(11, 7.6) as figure:
        drawn = draw_map(figure, trial.anchors, trial.fixes, trial.truth, suspects)
        return {
            'map': Markup(figures.svg_element(figure)),
            'track_numbers': {target: number for number, target in enumerate(drawn)},
        }


def _timeline(trial: Trial, targets: list[str]) -> dict[str, Any]:
    start, end = trial.span
    if trial.is_static or start == end:
        return {'lanes': {}}
    ticks = timeline.time_ticks(start, end)
    return {
        'lanes': timeline.target_lanes(trial, targets),
        'anchor_lanes': timeline.anchor_lanes(trial),
        'ticks': {100 * (time - start) / (end - start): text for time, text in ticks.items()},
    }


def _error_plot(trial: Trial, errors: Floats) -> Markup:
    with figures.new_figure(11, 3.2) as figure:
        draw_errors(figure, trial, errors)
        return Markup(figures.svg_element(figure))
