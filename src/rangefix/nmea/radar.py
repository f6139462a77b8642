"""Nodes and anchors as radar targets (TLL), which is how a chart plotter can show them."""

import logging
import math
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from rangefix.nmea.sentences import Place, tll

_log = logging.getLogger(__name__)

_NUMBERS = (*range(1, 100), 0)
_ANCHOR_PERIOD_S = 10  # anchors hardly move, and a line at 4800 baud has room for one a second


class Echo(NamedTuple):
    """A node or an anchor, as a plotter is to show it."""

    id: str
    place: Place
    state: str = 'T'
    label: str = ''
    """A word before the id. Only anchors have one."""

    @property
    def key(self) -> tuple[bool, str]:
        return bool(self.label), self.id


class Radar:
    """Gives each echo a number for as long as it lives. Anchors get those that nodes leave."""

    def __init__(self, anchors_at_once: bool):
        """With `anchors_at_once`, the first sweep has every anchor. Later they take turns."""
        self._numbers: dict[tuple[bool, str], int] = {}
        self._shown: dict[tuple[bool, str], Echo] = {}
        """In the order in which they were last sent."""
        self._last_second: int | None = None
        self._first_step_s = _ANCHOR_PERIOD_S if anchors_at_once else 1
        self._warned_of_crowd = False

    def sweep(
        self, time: float, nodes: Sequence[Echo], alive: Collection[str], anchors: Sequence[Echo]
    ) -> Iterator[str]:
        """Speak at the first time in each second: OpenCPN divides each step by whole seconds.

        `alive` has the ids of all nodes, also of those that have no place at present.
        """
        second = math.floor(round(time, 2))
        if second == self._last_second:
            return
        step_s = self._first_step_s if self._last_second is None else second - self._last_second
        self._last_second = second

        anchors = anchors[: max(len(_NUMBERS) - len(alive), 0)]
        present = {echo.key for echo in (*nodes, *anchors)}
        for key in [key for key in self._shown if key not in present]:
            yield self._sentence(time, self._shown.pop(key)._replace(state='L'))
        self._renumber([*nodes, *anchors], present | {(False, node) for node in alive})
        for echo in (*nodes, *self._whose_turn(anchors, abs(step_s))):
            if echo.key in self._numbers:
                self._shown.pop(echo.key, None)
                self._shown[echo.key] = echo
                yield self._sentence(time, echo)
        if len(self._shown) < len(nodes) and len(alive) > len(_NUMBERS):
            self._warn_of_crowd()

    def _renumber(self, echoes: Sequence[Echo], living: Collection[tuple[bool, str]]) -> None:
        # Numbers are freed only after this sweep, so that a loss is not overwritten at once.
        free = [number for number in _NUMBERS if number not in self._numbers.values()]
        self._numbers = {key: number for key, number in self._numbers.items() if key in living}
        for echo in echoes:
            if echo.key not in self._numbers and free:
                self._numbers[echo.key] = free.pop(-1 if echo.label else 0)

    def _whose_turn(self, anchors: Sequence[Echo], step_s: int) -> list[Echo]:
        recency = {key: rank for rank, key in enumerate(self._shown)}
        waiting = sorted(anchors, key=lambda anchor: recency.get(anchor.key, -1))
        return waiting[: math.ceil(len(anchors) * step_s / _ANCHOR_PERIOD_S)]

    def _sentence(self, time: float, echo: Echo) -> str:
        return tll(time, self._numbers[echo.key], echo.id, echo.place, echo.state, echo.label)

    def _warn_of_crowd(self) -> None:
        if not self._warned_of_crowd:
            self._warned_of_crowd = True
            _log.warning('NMEA can number only 100 targets: the others are left out')
