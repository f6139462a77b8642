"""The picture for RViz: anchors and their trails, targets with 95% ellipses, and rejected links."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from rangefix.anchors import Anchors
from rangefix.fix import Fix, Status
from rangefix.health import AnchorHealth
from rangefix.messages.convert import Composer

_BLUE, _AMBER, _RED = (0.25, 0.6, 1.0), (1.0, 0.7, 0.1), (1.0, 0.25, 0.2)
_WHITE, _GREY = (0.95, 0.95, 0.95), (0.55, 0.55, 0.55)
_ANCHOR_COLOURS = {'ok': _WHITE, 'silent': _GREY, 'suspect': _RED}
_STATUS_COLOURS = {Status.OK: _BLUE, Status.AMBIGUOUS: _AMBER, Status.COASTING: _GREY}
_SIGMAS_FOR_95 = math.sqrt(-2 * math.log(0.05))

Colour = tuple[float, float, float]


class Picture:
    """One `MarkerArray`. Symbols are sized to the layout, be it a room or a bay."""

    def __init__(self, composer: Composer, time: float, anchors: Anchors):
        self._composer, self._header = composer, composer.header(time)
        self._places = dict(zip(anchors.ids, anchors.positions, strict=True))
        span = float(np.ptp(anchors.positions, axis=0).max()) if len(anchors) else 0.0
        self._size = max(span, 1.0) / 60

    def draw(
        self,
        fixes: Sequence[Fix],
        health: Iterable[AnchorHealth],
        trails: Mapping[str, Sequence[Sequence[float]]],
    ) -> MarkerArray:
        placed = [fix for fix in fixes if fix.status != Status.NO_FIX]
        markers = [
            Marker(header=self._header, action=Marker.DELETEALL),
            *self._anchors({record.anchor: record.state for record in health}),
            *(self._trail(trail) for trail in trails.values() if len(trail) > 1),
            *(marker for fix in placed for marker in self._target(fix)),
            *self._rejected_links(placed),
        ]
        for number, marker in enumerate(markers):
            marker.id = number
        return MarkerArray(markers=markers)

    def _anchors(self, states: dict[str, Any]) -> Iterator[Marker]:
        for anchor, place in self._places.items():
            colour = _ANCHOR_COLOURS[states.get(anchor, 'ok')]
            yield self._marker('anchors', Marker.CUBE, place, colour)
            yield self._label(anchor, place, colour)

    def _trail(self, places: Sequence[Sequence[float]]) -> Marker:
        line = self._marker('anchor trails', Marker.LINE_STRIP, (0, 0), _GREY)
        line.scale.x, line.scale.y, line.scale.z = self._size / 8, 0.0, 0.0
        line.points = [self._composer.point(place) for place in places]
        return line

    def _target(self, fix: Fix) -> Iterator[Marker]:
        colour = _RED if fix.corrupted else _STATUS_COLOURS[fix.status]
        yield self._marker('targets', Marker.SPHERE, fix.position, colour)
        yield self._label(fix.target, fix.position, colour)

        if math.isfinite(fix.yaw):
            arrow = self._marker('headings', Marker.ARROW, fix.position, colour)
            arrow.scale = self._composer.point(np.multiply([2.5, 0.3, 0.3], self._size), 'Vector3')
            _turn(arrow, fix.yaw)
            yield arrow

        variances, axes = np.linalg.eigh(fix.covariance[:2, :2])
        ellipse = self._marker('ellipses', Marker.CYLINDER, fix.position, colour)
        ellipse.scale.y, ellipse.scale.x = (2 * _SIGMAS_FOR_95 * np.sqrt(abs(variances))).tolist()
        ellipse.scale.z = self._size / 10
        ellipse.color.a = 0.35
        _turn(ellipse, math.atan2(axes[1, 1], axes[0, 1]))
        yield ellipse

    def _rejected_links(self, fixes: Sequence[Fix]) -> Iterator[Marker]:
        places = {fix.target: fix.position for fix in fixes} | self._places
        lines = self._marker('rejected links', Marker.LINE_LIST, (0, 0), _RED)
        lines.scale.x, lines.scale.y, lines.scale.z = self._size / 8, 0.0, 0.0
        lines.points = [
            self._composer.point(end)
            for fix in fixes
            for far_end in fix.rejected
            if far_end in places
            for end in (fix.position, places[far_end])
        ]
        if lines.points:
            yield lines

    def _label(self, text: str, place: Iterable[float], colour: Colour) -> Marker:
        label = self._marker('labels', Marker.TEXT_VIEW_FACING, place, colour)
        label.text = text
        label.pose.position.y += 1.8 * self._size
        label.scale.x, label.scale.y, label.scale.z = 0.0, 0.0, 1.5 * self._size
        return label

    def _marker(self, group: str, shape: int, place: Iterable[float], colour: Colour) -> Marker:
        red, green, blue = colour
        marker = Marker(header=self._header, ns=group, type=shape)
        marker.pose.position = self._composer.point(place)
        marker.scale = self._composer.point([self._size] * 3, 'Vector3')
        marker.color = ColorRGBA(r=red, g=green, b=blue, a=1.0)
        return marker


def _turn(marker: Marker, yaw: float) -> None:
    marker.pose.orientation.z, marker.pose.orientation.w = math.sin(yaw / 2), math.cos(yaw / 2)
