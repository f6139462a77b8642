"""Readings and fixes into a bag: a bare .mcap or .db3 file, or a rosbag2 folder."""

import logging
import math
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Final

import numpy as np
from rosbags.interfaces import (
    Qos,
    QosDurability,
    QosHistory,
    QosLiveliness,
    QosReliability,
    QosTime,
)
from rosbags.rosbag2 import StoragePlugin, Writer

from rangefix.anchors import Anchors
from rangefix.errors import InputError
from rangefix.files.atomic import atomic_path
from rangefix.files.bags.typestores import own_typestore
from rangefix.fix import Fix
from rangefix.geo.geodesy import fix_coordinates
from rangefix.measurements import Measurements
from rangefix.messages.poses import PoseComposer, has_pose, target_name
from rangefix.site import Site

_log = logging.getLogger(__name__)

_STORAGE = {'.mcap': StoragePlugin.MCAP, '.db3': StoragePlugin.SQLITE3}
_METADATA_VERSION: Final = 8  # from 9 on, QoS is written in a form that ROS 2 Humble cannot read
_ANCHORS_PERIOD_S = 1.0
_MESSAGES_A_SECOND = 100
_MOST_ROWS_A_MESSAGE = 1000
_MOST_TARGET_TOPICS = 1000
_PAUSE_BETWEEN_LAPS_NS = 10**9
_UNLIMITED = QosTime(0, 0)
_LATCHED = Qos(
    history=QosHistory.KEEP_LAST,
    depth=1,
    reliability=QosReliability.RELIABLE,
    durability=QosDurability.TRANSIENT_LOCAL,
    deadline=_UNLIMITED,
    lifespan=_UNLIMITED,
    liveliness=QosLiveliness.AUTOMATIC,
    liveliness_lease_duration=_UNLIMITED,
    avoid_ros_namespace_conventions=False,
)


def write_log_bag(batches: Iterable[Measurements], path: Path | str) -> None:
    """Write rows that are in time order, lap by lap, to /ranges."""
    with _open_bag(Path(path)) as bag:
        for rows in _messages_worth(batches):
            message = bag.compose.ranges(rows)
            for row in np.flatnonzero(np.abs(rows.time) < 0.5e-6):
                # A stamp of 0 would mean "not stamped". Readers round this nanosecond away.
                message.ranges[row].stamp.nanosec = 1
            bag.advance(rows.time.max())
            bag.write('ranges', message)


def write_fix_bag(steps: Iterable[list[Fix]], path: Path | str, site: Site) -> None:
    """Write the topics that the localizer node would have published."""
    targets: set[str] = set()
    anchors, shown = site.still, math.nan
    with _open_bag(Path(path)) as bag:
        for fixes in filter(None, steps):
            time = max(fix.time for fix in fixes)
            bag.advance(time)
            if not targets or (site.moving and abs(time - shown) >= _ANCHORS_PERIOD_S):
                level, shown = len(fixes[0].covariance) == 2, time
                message = bag.compose.anchors(time, site.at(time), level=level)
                bag.write('anchors', message, latched=True)
            bag.write('fixes', bag.compose.fixes(time, fixes, anchors.datum))
            bag.write('corrupted_nodes', bag.compose.corrupted_nodes(time, fixes), latched=True)
            for fix in fixes:
                if len(targets) < _MOST_TARGET_TOPICS:
                    targets.add(fix.target)
            _write_poses(bag, [fix for fix in fixes if fix.target in targets], anchors)
    if len(targets) == _MOST_TARGET_TOPICS:
        _log.warning('only the first %d targets have topics of their own', _MOST_TARGET_TOPICS)


def _write_poses(bag: '_Bag', fixes: list[Fix], anchors: Anchors) -> None:
    for fix in filter(has_pose, fixes):
        bag.write(f'{target_name(fix.target)}/pose', bag.compose.pose(fix))
    if anchors.datum:
        for fix, place in zip(fixes, fix_coordinates(fixes, anchors.datum).tolist(), strict=True):
            message = bag.compose.nav_sat_fix(fix, place if has_pose(fix) else None)
            bag.write(f'{target_name(fix.target)}/fix', message)


def _messages_worth(batches: Iterable[Measurements]) -> Iterator[Measurements]:
    for rows in batches:
        slots = np.ceil(rows.time * _MESSAGES_A_SECOND)
        starts = np.flatnonzero(np.diff(slots, prepend=math.nan) != 0)
        starts = np.union1d(starts, np.arange(0, len(rows), _MOST_ROWS_A_MESSAGE))
        for start, end in zip(starts, [*starts[1:], len(rows)], strict=False):
            yield rows[start:end]


class _Bag:
    def __init__(self, writer: Writer):
        self._writer = writer
        self._store = own_typestore()
        self._connections: dict[str, Any] = {}
        self._received_ns = self._shift_ns = 0
        self.compose = PoseComposer(self._store.types.__getitem__)

    @property
    def is_empty(self) -> bool:
        return not self._connections

    def advance(self, time: float) -> None:
        """Set the time of receipt. Players sort by it, so it runs on where the stamps go back."""
        received_ns = round(time * 1e6) * 1000 + self._shift_ns
        if received_ns < self._received_ns:
            self._shift_ns += self._received_ns + _PAUSE_BETWEEN_LAPS_NS - received_ns
            received_ns = self._received_ns + _PAUSE_BETWEEN_LAPS_NS
        self._received_ns = received_ns

    def write(self, topic: str, message: Any, latched: bool = False) -> None:
        kind = message.__msgtype__
        if topic not in self._connections:
            self._connections[topic] = self._writer.add_connection(
                f'/{topic}', kind, typestore=self._store, offered_qos_profiles=[_LATCHED] * latched
            )
        data = self._store.serialize_cdr(message, kind)
        self._writer.write(self._connections[topic], self._received_ns, data)


@contextmanager
def _open_bag(path: Path) -> Iterator[_Bag]:
    ending = path.suffix.lower()
    storage = _STORAGE.get(ending, StoragePlugin.MCAP)
    with atomic_path(path) as draft:
        # `rosbags` writes only folders. A bare file is moved out of one.
        folder = draft.with_name('bag') if ending in _STORAGE else draft
        try:
            with Writer(folder, version=_METADATA_VERSION, storage_plugin=storage) as writer:
                bag = _Bag(writer)
                yield bag
        except sqlite3.Error as error:
            raise OSError(str(error)) from None
        if bag.is_empty:
            raise InputError(f'there is nothing to write to {path}')
        if ending in _STORAGE:
            (folder / f'bag{ending}').rename(draft)
