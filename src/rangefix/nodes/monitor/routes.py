"""Where the anchors went."""

from collections import deque
from collections.abc import Mapping
from itertools import takewhile
from typing import Any

_POINT_BUDGET = 20_000

Point = tuple[float, float, float]


class Routes:
    """Times are those of the fixes. An anchor that stays where it is has one point."""

    def __init__(self, length_s: float):
        self._length_s = length_s
        self._routes: dict[str, deque[Point]] = {}

    def extend(self, time: float, anchors: Mapping[str, Mapping[str, Any]]) -> None:
        step_s = self._length_s * len(anchors) / _POINT_BUDGET
        self._routes = {anchor: self._routes.get(anchor, deque()) for anchor in anchors}
        for anchor, route in self._routes.items():
            if route and time < route[-1][0]:
                route.clear()
            if not (position := anchors[anchor]['position']):
                continue
            point = (time, position[0], position[1])
            if not route or (point[1:] != route[-1][1:] and time - route[-1][0] > step_s):
                route.append(point)
            while len(route) > 1 and route[0][0] < time - self._length_s:
                route.popleft()

    def since(self, anchor: str, time: float) -> list[Point]:
        latest_first = reversed(self._routes.get(anchor, ()))
        return list(takewhile(lambda point: point[0] > time, latest_first))[::-1]
