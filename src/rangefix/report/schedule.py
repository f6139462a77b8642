"""When a target's readings were due, worked out from when they came. Logs number no packets."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rangefix.arrays import Floats

_FEWEST_GAPS = 4
_FEWEST_TURNS = 8
_ON_TIME = 0.2  # of a period, either way; so 40% of random gaps would be on time
_MOSTLY = 0.7
_BEYOND_LOSSES = 0.4  # random losses put at most a third of the time into gaps of one length
_PERIODS_JUDGED = 4.5  # over more, a sender's clock may have wandered


@dataclass(frozen=True)
class Schedule:
    """Each link has a turn every `period_s`, of so many `readings`.

    Without a rhythm, `readings` is NaN, and the period is just a usual gap on a link.
    """

    period_s: float
    readings: float = math.nan

    def losses(self, stamps: Sequence[Floats]) -> Floats:
        """The share that each link missed, between the target's first reading and its last."""
        if math.isnan(self.readings):
            return np.full(len(stamps), np.nan)
        turns = np.round(np.ptp(np.concatenate(stamps)) / self.period_s) + 1
        return np.clip(1 - np.array([len(link) for link in stamps]) / turns / self.readings, 0, 1)


def find_schedule(stamps: Sequence[Floats]) -> Schedule:
    """Take the rising stamps of each of a target's links.

    A radio may poll its anchors in turn, or send in bursts. Its pauses are no losses, so readings
    are grouped into ever longer turns, and the slowest rhythm that these keep is the schedule.
    """
    times = np.concatenate([np.empty(0), *stamps])
    link = np.repeat(np.arange(len(stamps)), [len(own) for own in stamps])
    waits = np.where(np.diff(link, prepend=-1) == 0, np.diff(times, prepend=0), np.inf)
    gaps = waits[np.isfinite(waits)]
    found = Schedule(float(np.median(gaps)) if len(gaps) else math.nan)
    if len(gaps) < _FEWEST_GAPS:
        return found

    if not math.isnan(period_s := _rhythm(gaps)):
        found = Schedule(period_s, 1.0)
    if (pause_s := _usual_pause(gaps, len(set(link)))) > _PERIODS_JUDGED * _shortest_usual(gaps):
        found = Schedule(pause_s)
    cut_s = 1.5 * _shortest_usual(gaps)
    while np.bincount(link[starts := np.flatnonzero(waits > cut_s)]).max() >= _FEWEST_TURNS:
        period_s = _rhythm(np.diff(times[starts])[np.diff(link[starts]) == 0])
        sizes = np.diff(starts, append=len(times))
        full = float(np.round(np.quantile(sizes, 0.75)))
        in_bursts = sizes[(sizes > 1) & (sizes <= 2 * full)].sum() > len(times) / 2
        # Cutting makes turns of about the cut's length, whatever the sender does.
        if in_bursts and period_s > 2 * cut_s:
            are_alike = np.median(np.abs(sizes - full)) <= _ON_TIME * full
            found = Schedule(period_s, full if are_alike else math.nan)
        cut_s *= 1.5
    return found


def _shortest_usual(gaps: Floats) -> float:
    return float(np.median(gaps[gaps < 1.5 * np.quantile(gaps, 0.25)]))


def _rhythm(gaps: Floats) -> float:
    """The shortest usual gap, if most are multiples of it. Otherwise NaN."""
    period = _shortest_usual(gaps)
    periods = gaps[gaps < _PERIODS_JUDGED * period] / period
    on_time = np.abs(periods - np.maximum(np.round(periods), 1)) < _ON_TIME
    return period if on_time.mean() >= _MOSTLY else math.nan


def _usual_pause(gaps: Floats, links: int) -> float:
    """The length of gap in which much of the time passes, or 0. Losses leave holes of all sizes."""
    rising = np.sort(gaps)
    middle = float(rising[np.searchsorted(np.cumsum(rising), rising.sum() / 2)])
    alike = gaps[np.abs(gaps / middle - 1) < _ON_TIME]
    recurs = len(alike) >= _FEWEST_GAPS * links
    return middle if recurs and alike.sum() > _BEYOND_LOSSES * gaps.sum() else 0.0
