"""When targets went unheard."""

from typing import NamedTuple

import numpy as np

from rangefix.arrays import Floats
from rangefix.report.trial import Trial
from rangefix.score.fix_table import rows_by_id


class Outage(NamedTuple):
    start: float
    end: float
    is_final: bool
    """It lasted to the end of the run."""


def target_outages(trial: Trial) -> dict[str, list[Outage]]:
    """Return the outages of the targets that had any. Either end of a link counts as heard."""
    if trial.is_static:
        return {}
    log, ends = trial.log, [rows_by_id(trial.log.target), rows_by_id(trial.log.anchor)]
    found = {}
    for target in trial.tracks:
        stamps = np.concatenate([[], *(log.time[end[target]] for end in ends if target in end)])
        found[target] = _gaps(trial, stamps, trial.patience_s(target))
    return {target: outages for target, outages in found.items() if outages}


def common_outages(trial: Trial) -> list[Outage]:
    """Return the times at which nothing at all was heard."""
    if trial.is_static:
        return []
    return _gaps(trial, trial.log.time, min(map(trial.patience_s, trial.tracks)))


def _gaps(trial: Trial, stamps: Floats, patience_s: float) -> list[Outage]:
    start, end = trial.span
    times = np.append(np.unique(np.clip(stamps[np.isfinite(stamps)], start, end)), end).tolist()
    return [
        Outage(times[row], times[row + 1], row + 2 == len(times))
        for row in np.flatnonzero(np.diff(times) > patience_s).tolist()
    ]
