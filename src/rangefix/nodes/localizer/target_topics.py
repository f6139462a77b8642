"""Each target's own topics. They appear with its first position, and go when it expires."""

import time
from collections.abc import Sequence
from typing import Any

from rangefix.anchors import Datum
from rangefix.fix import Fix
from rangefix.geo.geodesy import fix_coordinates
from rangefix.messages.poses import PoseComposer, has_pose, target_name
from rangefix.nodes.common.base import BaseNode
from rangefix.nodes.common.topics import Topic
from rangefix.nodes.localizer.interface import NAV_SAT_FIX, ODOMETRY, POSE, LocalizerSettings

# DDS announces each publisher to all, so hundreds are opened or closed over several steps.
_UPKEEP_BUDGET_S = 0.05


class TargetTopics:
    def __init__(self, node: BaseNode, composer: PoseComposer):
        self._node, self._composer = node, composer
        self._publishers: dict[str, dict[Topic, Any]] = {}
        self.left_out = 0
        """How many targets have a position but no topics."""

    def publish(self, fixes: Sequence[Fix], datum: Datum | None, rules: LocalizerSettings) -> None:
        posed = {fix.target: fix for fix in fixes if has_pose(fix, rules.publish_ambiguous)}
        for target, fix in posed.items():
            if publisher := self._if_heard(target, POSE):
                publisher.publish(self._composer.pose(fix))
            if publisher := self._if_heard(target, ODOMETRY):
                publisher.publish(self._composer.odometry(fix))
        if datum and (wanted := [fix for fix in fixes if self._if_heard(fix.target, NAV_SAT_FIX)]):
            for fix, place in zip(wanted, fix_coordinates(wanted, datum).tolist(), strict=True):
                message = self._composer.nav_sat_fix(fix, place if fix.target in posed else None)
                self._publishers[fix.target][NAV_SAT_FIX].publish(message)

        deadline = time.monotonic() + _UPKEEP_BUDGET_S
        self._close_all_but({fix.target for fix in fixes}, deadline)
        topics = (POSE, ODOMETRY, NAV_SAT_FIX) if datum else (POSE, ODOMETRY)
        for target in posed:
            has_room = len(self._publishers) < rules.max_topic_targets
            if (target in self._publishers or has_room) and time.monotonic() < deadline:
                self._open(target, topics)
        self.left_out = len(posed.keys() - self._publishers.keys())

    def _if_heard(self, target: str, topic: Topic) -> Any:
        publisher = self._publishers.get(target, {}).get(topic)
        return publisher if publisher and publisher.get_subscription_count() else None

    def _close_all_but(self, live: set[str], deadline: float) -> None:
        for target in self._publishers.keys() - live:
            if time.monotonic() > deadline:
                return
            for publisher in self._publishers.pop(target).values():
                self._node.destroy_publisher(publisher)

    def _open(self, target: str, topics: Sequence[Topic]) -> None:
        publishers = self._publishers.setdefault(target, {})
        for topic in topics:
            if topic not in publishers:
                name = topic.name.replace('targets/<id>', target_name(target))
                publishers[topic] = self._node.publisher(topic, name)
