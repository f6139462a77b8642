"""All that the localizer publishes, but for diagnostics."""

import math
import time
from collections import deque
from collections.abc import Sequence
from functools import cached_property
from typing import Any

from rangefix.engine.stream.localizer import Localizer
from rangefix.fix import Fix
from rangefix.messages.poses import PoseComposer, has_pose
from rangefix.nodes.common.base import BaseNode, message_type
from rangefix.nodes.localizer.feeds import Feeds
from rangefix.nodes.localizer.interface import (
    ANCHORS,
    CORRUPTED_NODES,
    FIXES,
    MARKERS,
    TF,
    LocalizerSettings,
)
from rangefix.nodes.localizer.markers import Picture
from rangefix.nodes.localizer.target_topics import TargetTopics
from rangefix.site import anchors_now

_TRAIL_POINTS = 300
_MOST_TIME_FOR_MARKERS = 0.1  # as a share of all, so that opening RViz cannot overload the node


class LocalizerOutputs:
    def __init__(self, node: BaseNode, engine: Localizer, feeds: Feeds, frame_id: str):
        self._node, self._engine, self._feeds = node, engine, feeds
        self._composer = PoseComposer(message_type, frame_id)
        self._fixes = node.publisher(FIXES)
        self._corrupted_nodes = node.publisher(CORRUPTED_NODES)
        self._anchors = node.publisher(ANCHORS)
        self._markers = node.publisher(MARKERS)
        self._next_picture = -math.inf
        self._trails: dict[str, deque[tuple[float, ...]]] = {}
        self.targets = TargetTopics(node, self._composer)

    def publish(self, stamp: float, fixes: Sequence[Fix], rules: LocalizerSettings) -> None:
        datum = self._engine.anchors.datum
        self._fixes.publish(self._composer.fixes(stamp, fixes, datum))
        self._corrupted_nodes.publish(self._composer.corrupted_nodes(stamp, fixes))
        if rules.publish_tf:
            posed = [fix for fix in fixes if has_pose(fix, rules.publish_ambiguous)]
            tf = self._tf
            if posed:
                tf.publish(tf.msg_type(transforms=self._transforms(stamp, posed)))
        self.targets.publish(fixes, datum, rules)
        self._draw(stamp, fixes)

    def publish_anchors(self) -> None:
        engine = self._engine
        is_level = engine.settings.height is not None
        records = engine.health().anchors
        anchors = anchors_now(engine.anchors, records)
        self._anchors.publish(self._composer.anchors(self._node.now(), anchors, records, is_level))
        moving = {record.anchor: record.position for record in records if record.position}
        self._trails = {a: self._trails.get(a, deque(maxlen=_TRAIL_POINTS)) for a in moving}
        for anchor, position in moving.items():
            self._trails[anchor].append(position)

    def _transforms(self, stamp: float, fixes: Sequence[Fix]) -> list[Any]:
        frames, compose = self._feeds.odom_frames(stamp), self._composer
        to_odom = [
            compose.odom_transform(f, *frames[f.target]) for f in fixes if f.target in frames
        ]
        return [*map(compose.transform, fixes), *filter(None, to_odom)]

    @cached_property
    def _tf(self) -> Any:
        return self._node.publisher(TF)

    def _draw(self, stamp: float, fixes: Sequence[Fix]) -> None:
        started = time.monotonic()
        if started >= self._next_picture and self._markers.get_subscription_count():
            records = self._engine.health().anchors
            picture = Picture(self._composer, stamp, anchors_now(self._engine.anchors, records))
            self._markers.publish(picture.draw(fixes, records, self._trails))
            self._next_picture = started + (time.monotonic() - started) / _MOST_TIME_FOR_MARKERS
