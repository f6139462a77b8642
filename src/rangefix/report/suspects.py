"""Anchors that were suspect during a run, and the nodes that were blamed in their stead."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from rangefix.arrays import Bools, Ints
from rangefix.display.text import clock
from rangefix.health import AnchorHealth, Health
from rangefix.score.fix_table import FixTable, stretches

_NAMING_S = 60.0  # how long an anchor may be wrong before the engine has the evidence to say so


class Suspicion(NamedTuple):
    spells: list[tuple[float, float]]
    record: AnchorHealth
    """The last that gave the anchor a place, or else the last of all."""
    said_at: float

    @property
    def explanation(self) -> str:
        is_last_word = self.said_at == self.spells[-1][1]
        return ('' if is_last_word else f'as of {clock(self.said_at)}, ') + self.record.explanation


def find_suspects(history: Sequence[tuple[float, Health]]) -> dict[str, Suspicion]:
    """Return the anchors that were ever suspect, the earliest first."""
    found = {}
    times = [time for time, _ in history]
    for records in zip(*(health.anchors for _, health in history), strict=True):
        is_suspect = np.array([record.state == 'suspect' for record in records])
        if looks := np.flatnonzero(is_suspect).tolist():
            best = max(looks, key=lambda n: (records[n].apparent_position is not None, n))
            spells = [(times[a], times[b - 1]) for a, b in stretches(is_suspect)]
            found[records[0].anchor] = Suspicion(spells, records[best], times[best])
    return dict(sorted(found.items(), key=lambda item: item[1].spells[0]))


def misled_fixes(
    fixes: FixTable, tracks: Iterable[Ints], suspects: Mapping[str, Suspicion]
) -> Bools:
    """Mark the spells on the corrupted list in which only suspect anchors were rejected."""

    def was_suspect(anchor: str, start: float, end: float) -> bool:
        spells = suspects[anchor].spells if anchor in suspects else []
        return any(first - _NAMING_S <= end and start <= last for first, last in spells)

    misled = np.zeros(len(fixes), dtype=bool)
    for rows in tracks:
        for first, after in stretches(fixes.corrupted[rows]):
            spell = rows[first:after]
            blamed, span = set().union(*fixes.rejected[spell]), fixes.time[spell[[0, -1]]]
            misled[spell] = bool(blamed) and all(was_suspect(end, *span) for end in blamed)
    return misled
