"""All that a report tells of: a log, and what the engine made of it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime, timezone
from functools import cached_property
from typing import Protocol

import numpy as np

from rangefix.anchors import Anchors
from rangefix.arrays import Floats, Ints
from rangefix.files.truth import Truth
from rangefix.fix import Fix
from rangefix.health import AnchorHealth, Health
from rangefix.measurements import Measurements
from rangefix.model import Model
from rangefix.score.fix_table import FixTable, natural, rows_by_id

_DATES_S = (1e8, 1e11)
_HEALTH_EVERY_S = 2.0
_HEALTH_LOOKS = 200


class Engine(Protocol):
    @property
    def model(self) -> Model: ...

    def health(self) -> Health: ...


@dataclass(frozen=True, kw_only=True)
class Trial:
    """A finished run."""

    anchors: Anchors
    log: Measurements
    fixes: FixTable
    model: Model
    history: list[tuple[float, Health]]
    """The engine's health from time to time. The last entry is from the end of the run."""
    truth: Truth | None

    @classmethod
    def run(
        cls,
        engine: Engine,
        steps: Iterable[list[Fix]],
        anchors: Anchors,
        log: Measurements,
        truth: Truth | None = None,
    ) -> 'Trial':
        """Take the engine's steps, and look at its health along the way."""
        history: list[tuple[float, Health]] = []

        def watched() -> Iterator[Fix]:
            start = looked = None
            for fixes in filter(None, steps):
                time = fixes[0].time
                if start is None or looked is None:
                    start = looked = time
                # Less often as the run goes on, so that a long one is not slowed.
                if abs(time - looked) >= max(_HEALTH_EVERY_S, abs(time - start) / _HEALTH_LOOKS):
                    looked = time
                    history.append((time, engine.health()))
                yield from fixes

        fixes = FixTable.of(watched())
        history.append((fixes.time[-1] if len(fixes) else 0.0, engine.health()))
        history.sort(key=lambda entry: entry[0])
        return cls(
            anchors=anchors, log=log, fixes=fixes, model=engine.model, history=history, truth=truth
        )

    @cached_property
    def tracks(self) -> dict[str, Ints]:
        """Each target's rows in `fixes`. The most corrupted come first, then the least located."""
        fixes, is_ok = self.fixes, self.fixes.status == 'ok'
        return dict(
            sorted(
                rows_by_id(fixes.target).items(),
                key=lambda item: (
                    -fixes.corrupted[item[1]].sum(),
                    is_ok[item[1]].mean(),
                    natural(item[0]),
                ),
            )
        )

    @cached_property
    def suspects(self) -> dict[str, tuple[float, float, AnchorHealth]]:
        """When each anchor was first and last seen to be suspect, and what was last said of it."""
        found: dict[str, tuple[float, float, AnchorHealth]] = {}
        for time, health in self.history:
            for record in health.anchors:
                if record.state == 'suspect':
                    first = found[record.anchor][0] if record.anchor in found else time
                    found[record.anchor] = (first, time, record)
        return found

    @property
    def span(self) -> tuple[float, float]:
        """The times of the first fix and the last."""
        return (self.fixes.time[0], self.fixes.time[-1]) if len(self.fixes) else (0.0, 0.0)

    @property
    def is_static(self) -> bool:
        """Whether there is just one fix a target."""
        return len(self.fixes) == len(self.tracks)

    def link_distances(self, positions: Floats, anchor: Ints) -> Floats:
        """From (n, 3) positions to the surveyed places of n anchors, given by number."""
        places = np.zeros((len(self.anchors), 3))
        places[:, : self.anchors.positions.shape[1]] = self.anchors.positions
        return np.linalg.norm(positions - places[anchor], axis=1)


def is_date(time: float) -> bool:
    return _DATES_S[0] < time < _DATES_S[1]


def clock(time: float, form: str = '%H:%M:%S') -> str:
    """A stamp as one would look it up: the time of day in UTC, or else the log's own seconds."""
    if is_date(time):
        return datetime.fromtimestamp(time, timezone.utc).strftime(form)
    return f'{round(time, 1):,.10g} s'
