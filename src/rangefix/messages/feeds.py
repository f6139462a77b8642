"""Topics that carry an anchor's position, or a target's odometry or depth."""

import math
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from rangefix.aids import AnchorPositions, Depths, Odometry
from rangefix.errors import InputError
from rangefix.limits import MAX_METRES
from rangefix.messages.convert import seconds
from rangefix.water import Water

Kind = Literal['position', 'odometry', 'depth']
Vector = tuple[float, float, float]

NAV_SAT_FIX, ODOMETRY = 'sensor_msgs/msg/NavSatFix', 'nav_msgs/msg/Odometry'
FLUID_PRESSURE = 'sensor_msgs/msg/FluidPressure'
_POSES = (ODOMETRY, 'geometry_msgs/msg/PoseStamped', 'geometry_msgs/msg/PoseWithCovarianceStamped')
_POINT = 'geometry_msgs/msg/PointStamped'
TYPES: dict[Kind, tuple[str, ...]] = {
    'position': (NAV_SAT_FIX, *_POSES, _POINT),
    'odometry': _POSES,
    'depth': (FLUID_PRESSURE, *_POSES, _POINT),
}
_UNKNOWN_YAW_VARIANCE = 1.0


@dataclass(frozen=True)
class Feed:
    """One topic, and what it tells of which anchor or target."""

    kind: Kind
    owner: str
    topic: str
    offset: Vector = (0.0, 0.0, 0.0)
    """From an anchor's antenna to its radio: forward, left and up."""

    def __str__(self) -> str:
        return f'{self.topic} (the {self.kind} of {self.owner!r})'


class Sample(NamedTuple):
    """What one message says. From a `NavSatFix`, x, y and z are latitude, longitude, altitude."""

    time: float
    x: float = math.nan
    y: float = math.nan
    z: float = math.nan
    yaw: float = math.nan
    sigma: float = math.nan


class FeedReader:
    """Reads one feed's messages, from rclpy or from a bag."""

    def __init__(self, feed: Feed, type_name: str):
        if type_name not in TYPES[feed.kind]:
            known = ', '.join(name.rpartition('/')[2] for name in TYPES[feed.kind])
            raise InputError(f'a {type_name} gives no {feed.kind}; these do: {known}')
        self.feed, self._type = feed, type_name
        self.is_geodetic = type_name == NAV_SAT_FIX

    def read(self, message: Any, received: float, water: Water) -> Sample | None:
        """Give None for a message that holds no value. One stamped 0 is of when it came."""
        time = seconds(message.header.stamp) or received
        if self._type == FLUID_PRESSURE:
            sample = Sample(time, z=water.z(message.fluid_pressure))
        elif self.is_geodetic:
            sample = self._from_receiver(message, time)
        else:
            sample = self._from_pose(message, time)
        needed = {
            'position': (sample.x, sample.y),
            'odometry': (sample.x, sample.y, sample.yaw),
            'depth': (sample.z,),
        }
        if not all(abs(value) <= MAX_METRES for value in needed[self.feed.kind]):
            return None
        return sample if abs(sample.z) <= MAX_METRES else sample._replace(z=math.nan)

    def _from_receiver(self, message: Any, time: float) -> Sample:
        latitude, longitude = message.latitude, message.longitude
        is_on_earth = abs(latitude) <= 90 and abs(longitude) <= 360
        if message.status.status < 0 or not is_on_earth:
            return Sample(time)
        variances = message.position_covariance[0:5:4] if message.position_covariance_type else ()
        sigma = self._without_orientation(_sigma(variances))
        return Sample(
            time, latitude, longitude, message.altitude + self.feed.offset[2], sigma=sigma
        )

    def _from_pose(self, message: Any, time: float) -> Sample:
        pose = getattr(message, 'pose', None)
        covariance = getattr(pose, 'covariance', np.zeros(36))
        pose = getattr(pose, 'pose', pose)
        point = pose.position if pose else message.point
        turn = _rotation(pose.orientation) if pose else None
        yaw = math.nan if turn is None else math.atan2(turn[1][0], turn[0][0])
        sigma = _sigma(covariance[0:8:7])
        if turn is None or not 0 <= covariance[35] < _UNKNOWN_YAW_VARIANCE:
            shift, sigma = [0.0, 0.0, self.feed.offset[2]], self._without_orientation(sigma)
        else:
            shift = np.dot(turn, self.feed.offset).tolist()
        return Sample(time, point.x + shift[0], point.y + shift[1], point.z + shift[2], yaw, sigma)

    def _without_orientation(self, sigma: float) -> float:
        """The radio is then anywhere on a circle around the antenna."""
        return math.hypot(sigma, math.hypot(*self.feed.offset[:2]) / math.sqrt(2))


def as_positions(anchor: str, samples: list[Sample]) -> AnchorPositions:
    table = np.reshape(samples, (-1, len(Sample._fields)))
    return AnchorPositions(table[:, 0], anchor, table[:, 1:4], table[:, 5])


def as_odometry(target: str, samples: list[Sample]) -> Odometry:
    table = np.reshape(samples, (-1, len(Sample._fields)))
    return Odometry(table[:, 0], target, table[:, 1:4], table[:, 4])


def as_depths(target: str, samples: list[Sample]) -> Depths:
    return Depths([sample.time for sample in samples], target, [sample.z for sample in samples])


def _sigma(variances: Any) -> float:
    """0 and -1 are how drivers say that they do not know."""
    largest = float(max(variances, default=math.nan))
    return math.sqrt(largest) if 0 < largest < math.inf else math.nan


def _rotation(quaternion: Any) -> list[list[float]] | None:
    length = math.hypot(quaternion.x, quaternion.y, quaternion.z, quaternion.w)
    if not 0.5 < length < 2:
        return None
    x, y, z, w = (getattr(quaternion, part) / length for part in 'xyzw')
    return [
        [1 - 2 * (y * y + z * z), 2 * (x * y - z * w), 2 * (x * z + y * w)],
        [2 * (x * y + z * w), 1 - 2 * (x * x + z * z), 2 * (y * z - x * w)],
        [2 * (x * z - y * w), 2 * (y * z + x * w), 1 - 2 * (x * x + y * y)],
    ]
