"""The report's tables, as text and colours."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import matplotlib
import numpy as np
from matplotlib.colors import to_hex

from rangefix.arrays import Floats
from rangefix.display.text import listing, metres, percent
from rangefix.report.links import Links, median_or_nan
from rangefix.report.trial import Trial

_UNKNOWN = '–'


@dataclass(frozen=True)
class Grid:
    """A figure for each link. A cell is its text and its style; None is a link never heard."""

    title: str
    caption: str
    cells: list[list[tuple[str, str] | None]]


def link_grids(links: Links, rows: int) -> list[Grid]:
    """Return the pictures of loss, residuals and rejections for the first so many targets."""

    def cells(
        values: np.ndarray, depth: Floats, colours: str, text: Callable[[float], str]
    ) -> list:
        palette = matplotlib.colormaps[colours]
        return [
            [
                _cell(text(value), palette(shade)) if heard and not math.isnan(value) else None
                for value, shade, heard in zip(*row, strict=True)
            ]
            for row in zip(values[:rows], depth[:rows], links.heard[:rows], strict=True)
        ]

    def points(share: float) -> str:
        return f'{100 * share:.0f}' if share >= 0.005 else '·'

    grids = []
    if np.isfinite(links.loss).any():
        caption = 'Judged from the gaps in the log.'
        grids.append(
            Grid('Loss, %', caption, cells(links.loss, 0.85 * links.loss**1.5, 'Purples', points))
        )
    if np.isnan(links.loss).any():
        caption = 'Loss cannot be judged where a radio keeps no steady rhythm.'
        fewness = 1 - links.heard / np.maximum(links.heard.max(axis=1, keepdims=True), 1)
        shown = cells(links.heard, 0.85 * fewness**1.5, 'Purples', lambda count: f'{count:,}')
        grids.append(Grid('Readings', caption, shown))
    for unit, residuals in links.residuals.items():
        full = max(3 * links.spreads[unit], 0.01)
        decimals = (full < 15) + (full < 1)
        obstructed = residuals if unit == 'm' else -residuals
        depth = 0.5 + 0.4 * np.clip(obstructed / full, -1, 1)
        meaning = (
            'Red is too long, blue too short.'
            if unit == 'm'
            else 'Red is too weak, blue too strong.'
        )
        shown = cells(residuals, depth, 'RdBu_r', lambda value, d=decimals: _signed(value, d))  # type: ignore[misc]
        grids.append(Grid(f'Median residual, {unit}', meaning, shown))
    shown = cells(links.rejected, 0.8 * np.sqrt(links.rejected), 'OrRd', points)
    return [*grids, Grid('Rejected, %', 'Share of fixes that left it out.', shown)]


def _whereabouts(trial: Trial, column: int) -> str:
    middle = trial.anchors.positions[column]
    if (track := trial.site.tracks.get(trial.anchors.ids[column])) is None:
        return _place(middle)
    reach = np.linalg.norm(track.position[:, :2] - middle[:2], axis=1).max()
    return f'up to {metres(reach)} from {_place(middle)}'


def anchor_rows(trial: Trial, links: Links) -> list[dict[str, str]]:
    """Return what is known of each anchor, by column heading."""
    rows = []
    for column, record in enumerate(trial.history[-1][1].anchors):
        anchor, heard = record.anchor, links.heard[:, column] > 0
        row = {
            'anchor': anchor,
            'where (m)' if trial.site.moving else 'surveyed at (m)': _whereabouts(trial, column),
            'readings': f'{links.heard[:, column].sum():,}',
            'loss': _share(median_or_nan(links.loss[heard, column])),
            'rejected': _share(links.rejected[heard, column].mean() if heard.any() else math.nan),
        }
        if ranges := trial.model.ranges:
            row['bias'] = (
                metres(ranges.anchor_bias_m.get(anchor, 0.0), '+') if heard.any() else _UNKNOWN
            )
        if rssi := trial.model.rssi:
            row['offset'] = f'{round(rssi.anchor_offset_db.get(anchor, 0.0), 1) + 0.0:+.1f} dB'
        if anchor in trial.suspects:
            tense = 'suspect' if record.state == 'suspect' else 'suspect for a time'
            row['verdict'] = f'{tense}: {trial.suspects[anchor].explanation}'
        elif not heard.any():
            row['verdict'] = 'never heard'
        else:
            row['verdict'] = 'silent at the end' if record.state == 'silent' else 'ok'
        rows.append(row)
    return rows


def target_rows(
    trial: Trial, links: Links, errors: Floats | None, count: int
) -> list[dict[str, str]]:
    """Return how the first so many targets fared, by column heading."""
    rows, is_ok = [], trial.fixes.status == 'ok'
    for number, (target, own) in enumerate(list(trial.tracks.items())[:count]):
        track = trial.fixes[own]
        placed = track[track.placed]
        blamed = [
            c for c in np.argsort(-links.rejected[number]) if links.rejected[number, c] >= 0.02
        ]
        row = {
            'target': target,
            'last position (m)': _place(placed.position[-1, :2]) if len(placed) else _UNKNOWN,
            'readings': f'{links.heard[number].sum():,}',
            'status ok': _share(trial.share_of_time(is_ok, own)),
            'corrupted': _share(trial.share_of_time(trial.corrupted, own)),
            'median ellipse': _length(median_or_nan(placed.ellipses()[0])),
        }
        if errors is not None:
            row['median error'] = _length(median_or_nan(errors[own]))
            row['worst error'] = _length(np.fmax.reduce(errors[own]))
        row['rejected links'] = listing([trial.anchors.ids[column] for column in blamed], 4)
        rows.append(row)
    return rows


def _cell(text: str, colour: tuple[float, float, float, float]) -> tuple[str, str]:
    is_dark = np.dot(colour[:3], (0.3, 0.6, 0.1)) < 0.55
    return text, f'background:{to_hex(colour)}' + (';color:#fff' if is_dark else '')


def _signed(value: float, decimals: int) -> str:
    if abs(value) >= 1e4:
        return f'{value:.0e}'
    decimals = 0 if abs(value) >= 10 else min(decimals, 1) if abs(value) >= 1 else decimals
    return f'{round(value, decimals) + 0.0:.{decimals}f}'.replace('-', '−')


def _share(share: float) -> str:
    return _UNKNOWN if math.isnan(share) else percent(share)


def _length(length: float) -> str:
    return _UNKNOWN if math.isnan(length) else metres(length)


def _place(position: Floats) -> str:
    return ', '.join(f'{coordinate:.1f}' for coordinate in position)
