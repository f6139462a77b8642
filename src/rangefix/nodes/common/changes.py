"""Telling when things change state, so that the console has one line for each change."""

from collections import defaultdict
from collections.abc import Hashable, Mapping
from typing import Generic, TypeVar

State = TypeVar('State', bound=Hashable)

_MOST_NAMES = 50_000


class Changes(Generic[State]):
    """All start as `usual`. A state counts once it has lasted `settle_s`, which hides flicker."""

    def __init__(self, usual: State, settle_s: float = 0.0):
        self._usual, self._settle_s = usual, settle_s
        self._told: dict[str, State] = {}
        self._pending: dict[str, tuple[State, float]] = {}

    def update(self, states: Mapping[str, State], now: float = 0.0) -> dict[State, list[str]]:
        """Return the names that have changed, by their new state. Those left out keep theirs."""
        changed: defaultdict[State, list[str]] = defaultdict(list)
        pending = {}
        for name, state in states.items():
            if state != self._told.get(name, self._usual):
                awaited, since = self._pending.get(name, (state, now))
                since = min(since, now) if awaited == state else now
                if now - since < self._settle_s:
                    pending[name] = state, since
                    continue
                changed[state].append(name)
                self._told[name] = state
        self._pending = pending
        if len(self._told) > _MOST_NAMES:
            self._told = {name: self._told[name] for name in states.keys() & self._told.keys()}
        return changed
