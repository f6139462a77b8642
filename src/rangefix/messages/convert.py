"""The engine's types to and from ROS messages, for nodes and bags alike.

Nothing here imports ROS: rclpy's message classes and those of `rosbags` have the same fields.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from rangefix.anchors import Anchors, Datum
from rangefix.arrays import Bools, Floats, Texts
from rangefix.errors import InputError
from rangefix.fix import Fix, Status
from rangefix.geo.geodesy import fix_coordinates, to_geodetic
from rangefix.health import AnchorHealth
from rangefix.measurements import Measurements

PACKAGE = 'rangefix_ros'
_NOWHERE = (math.nan, math.nan, math.nan)

Reading = tuple[float, str, str, float, float, float]
"""One row of `Measurements`."""


def definitions() -> dict[str, str]:
    """The text of each of our messages, by its full type name."""
    package = Path(__file__).resolve().parents[1]
    installed, in_checkout = package / 'msg', package.parents[1] / 'msg'
    folder = installed if installed.is_dir() else in_checkout
    return {
        f'{PACKAGE}/msg/{path.stem}': path.read_text(encoding='utf-8')
        for path in sorted(folder.glob('*.msg'))
    }


def seconds(stamp: Any) -> float:
    """Read a `builtin_interfaces/Time`."""
    return stamp.sec + stamp.nanosec / 1e9


def range_or_nan(metres: float, rssi: float) -> float:
    """ROS starts numbers at 0, so a `Range` with an RSSI and a range of 0 has no range.

    A range that was measured as 0 travels as -0.0, which equals 0 but is not where ROS starts.
    """
    is_unset = metres == 0 and math.copysign(1, metres) > 0
    return math.nan if is_unset and abs(rssi) > 0 else metres


def readings_of(array: Any) -> list[Reading]:
    """Read a `RangeArray`. The time is 0 where neither a reading nor its array has a stamp."""
    return [
        (
            seconds(reading.stamp) or seconds(array.header.stamp),
            reading.target,
            reading.anchor,
            range_or_nan(reading.range, reading.rssi),
            reading.sigma or math.nan,
            reading.rssi,
        )
        for reading in array.ranges
    ]


def measurements_from(readings: Sequence[Reading]) -> Measurements:
    return Measurements(*zip(*readings, strict=True)) if readings else Measurements([], [], [])


def measurements_of(*range_arrays: Any) -> Measurements:
    return measurements_from([reading for array in range_arrays for reading in readings_of(array)])


def fixes_of(fix_array: Any) -> list[Fix]:
    """Read a `FixArray`."""
    time = seconds(fix_array.header.stamp)
    return [_fix_of(message, time) for message in fix_array.fixes]


class Composer:
    """Makes messages. `types` gives the class for a name such as 'std_msgs/msg/Header'."""

    def __init__(self, types: Callable[[str], Any], frame_id: str = 'map'):
        self._types = types
        self._frame_id = frame_id

    def stamp(self, time: float) -> Any:
        """A `builtin_interfaces/Time`, to the microsecond: floats of epoch times hold no more."""
        if not abs(time) < 2**31 - 1:
            raise InputError(f'a ROS stamp cannot hold a time of {time:g} s')
        sec, microsec = divmod(round(float(time) * 1e6), 1_000_000)
        return self._types('builtin_interfaces/msg/Time')(sec=sec, nanosec=microsec * 1000)

    def header(self, time: float, frame_id: str = '') -> Any:
        kind = self._types('std_msgs/msg/Header')
        return kind(stamp=self.stamp(time), frame_id=frame_id or self._frame_id)

    def point(self, position: Iterable[float], kind: str = 'Point') -> Any:
        """A `geometry_msgs/Point` or `Vector3`, from two or three coordinates."""
        x, y, z = (*position, 0.0)[:3]
        return self._types(f'geometry_msgs/msg/{kind}')(x=float(x), y=float(y), z=float(z))

    def ranges(self, measurements: Measurements) -> Any:
        """A `RangeArray`."""
        reading = self._own('Range')
        rows = measurements
        columns = (rows.time, rows.target, rows.anchor, rows.range, rows.sigma, rows.rssi)
        readings = [
            reading(
                stamp=self.stamp(time),
                anchor=str(anchor),
                target=str(target),
                range=-0.0 if distance == 0 and abs(rssi) > 0 else distance,
                sigma=sigma,
                rssi=rssi,
            )
            for time, target, anchor, distance, sigma, rssi in zip(
                *(column.tolist() for column in columns), strict=True
            )
        ]
        # A reading stamped 0 takes the array's stamp, so then that has to be 0 too.
        latest = rows.time.max() if readings and rows.time.all() else 0.0
        return self._own('RangeArray')(header=self.header(latest), ranges=readings)

    def fixes(self, time: float, fixes: Sequence[Fix], datum: Datum | None = None) -> Any:
        """A `FixArray`."""
        places = fix_coordinates(fixes, datum).tolist() if datum else [_NOWHERE] * len(fixes)
        return self._own('FixArray')(
            header=self.header(time),
            fixes=[self._fix(fix, place) for fix, place in zip(fixes, places, strict=True)],
        )

    def corrupted_nodes(self, time: float, fixes: Sequence[Fix]) -> Any:
        """A `CorruptedNodeArray`."""
        worst_first = sorted((fix for fix in fixes if fix.corrupted), key=lambda fix: -fix.score)
        nodes = [
            self._own('CorruptedNode')(
                id=fix.target,
                score=float(fix.score),
                suspect_links=list(fix.rejected),
                since=self._since(fix),
            )
            for fix in worst_first
        ]
        return self._own('CorruptedNodeArray')(header=self.header(time), nodes=nodes)

    def anchors(
        self,
        time: float,
        anchors: Anchors,
        health: Iterable[AnchorHealth] = (),
        level: bool = False,
    ) -> Any:
        """An `AnchorArray`. An anchor with no record in `health` is ok, at unknown rates.

        `level` says that the targets' height is known: see `io.geodesy`.
        """
        records = {record.anchor: record for record in health}
        places = [_NOWHERE] * len(anchors)
        if anchors.datum:
            places = to_geodetic(anchors.positions, anchors.datum, level).tolist()
        datum = anchors.datum or Datum(*_NOWHERE)
        return self._own('AnchorArray')(
            header=self.header(time),
            dimensions=anchors.positions.shape[1],
            datum_latitude=float(datum.latitude),
            datum_longitude=float(datum.longitude),
            datum_altitude=float(datum.altitude),
            anchors=[
                self._anchor(records.get(anchor) or _unrecorded(anchor), position, place)
                for anchor, position, place in zip(
                    anchors.ids, anchors.positions, places, strict=True
                )
            ],
        )

    def truth(self, time: float, targets: Texts, positions: Floats, corrupted: Bools) -> Any:
        """A `GroundTruthArray`."""
        entries = [
            self._own('GroundTruth')(target=target, position=self.point(place), corrupted=is_bad)
            for target, place, is_bad in zip(targets, positions, corrupted.tolist(), strict=True)
        ]
        return self._own('GroundTruthArray')(header=self.header(time), targets=entries)

    def _own(self, name: str) -> Any:
        return self._types(f'{PACKAGE}/msg/{name}')

    def _since(self, fix: Fix) -> Any:
        return self.stamp(fix.corrupted_since if math.isfinite(fix.corrupted_since) else 0.0)

    def _fix(self, fix: Fix, place: Sequence[float]) -> Any:
        return self._own('Fix')(
            target=fix.target,
            status=fix.status.value,
            reason=fix.reason,
            dimensions=len(fix.covariance),
            position=self.point(fix.position),
            covariance=_nine_entries(fix.covariance),
            velocity=self.point(fix.velocity, 'Vector3'),
            velocity_covariance=_nine_entries(fix.velocity_covariance),
            latitude=place[0],
            longitude=place[1],
            altitude=place[2],
            protection_radius=float(fix.protection_radius),
            corrupted=bool(fix.corrupted),
            corrupted_since=self._since(fix),
            score=float(fix.score),
            rejected=list(fix.rejected),
            links=int(fix.links),
        )

    def _anchor(
        self, record: AnchorHealth, position: Iterable[float], place: Sequence[float]
    ) -> Any:
        return self._own('Anchor')(
            id=record.anchor,
            position=self.point(position),
            latitude=place[0],
            longitude=place[1],
            altitude=place[2],
            state=record.state,
            explanation=record.explanation,
            apparent_position=self.point(record.apparent_position or _NOWHERE),
            rate=float(record.rate_hz),
            loss=float(record.loss),
            clock_offset=float(record.clock_offset_s),
        )


def _fix_of(message: Any, time: float) -> Fix:
    solved = slice(3 if message.dimensions == 3 else 2)
    position, velocity = message.position, message.velocity
    known = message.status in {status.value for status in Status}
    return Fix(
        time=time,
        target=message.target,
        status=Status(message.status) if known else Status.NO_FIX,
        position=np.array([position.x, position.y, position.z]),
        covariance=np.reshape(message.covariance, (3, 3))[solved, solved],
        velocity=np.array([velocity.x, velocity.y, velocity.z]),
        velocity_covariance=np.reshape(message.velocity_covariance, (3, 3))[solved, solved],
        corrupted=bool(message.corrupted),
        corrupted_since=seconds(message.corrupted_since) if message.corrupted else math.nan,
        score=message.score,
        rejected=tuple(message.rejected),
        links=message.links,
        protection_radius=message.protection_radius,
        reason=message.reason,
    )


def _nine_entries(covariance: Floats) -> Floats:
    padded = np.zeros((3, 3))
    padded[: len(covariance), : len(covariance)] = covariance
    return padded.ravel()


def _unrecorded(anchor: str) -> AnchorHealth:
    return AnchorHealth(
        anchor=anchor, state='ok', rate_hz=math.nan, loss=math.nan, clock_offset_s=math.nan
    )
