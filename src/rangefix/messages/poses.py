"""One target's fix as the standard ROS messages that filters and autopilots take."""

import hashlib
import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from rangefix.arrays import Floats
from rangefix.fix import Fix, Status
from rangefix.messages.convert import Composer

# robot_localization trusts a variance of 0 completely, so what is not measured needs one too.
_UNSOLVED_Z_VARIANCE = 1.0
_ANY_ANGLE_VARIANCE = math.pi**2 / 3
_UNKNOWN_RATE_VARIANCE = 1e4

_PLAIN_ID = re.compile(r'(?!id_)(?!.*__)[A-Za-z][A-Za-z0-9_]*')
_DOTTED_ID = re.compile(r'[A-Za-z0-9]+(\.[A-Za-z0-9]+)*')


def target_name(target: str) -> str:
    """The target's frame, and the stem of its topics: a valid ROS name, distinct for each id.

    `buoy1` gives `targets/buoy1`, and `0012.4b00` gives `targets/id_0012_4b00`. Any other id keeps
    its letters and digits, and gains a hash of the whole.
    """
    if _PLAIN_ID.fullmatch(target):
        return f'targets/{target}'
    stem = '_'.join(['id', *re.findall('[A-Za-z0-9]+', target)])
    if _DOTTED_ID.fullmatch(target):
        return f'targets/{stem}'
    digest = hashlib.sha256(target.encode(errors='surrogatepass')).hexdigest()
    return f'targets/{stem}__{digest[:8]}'


def has_pose(fix: Fix, ambiguous_too: bool = False) -> bool:
    """Whether to hand the position to consumers that cannot be told it may be a mirror image."""
    return fix.status != Status.NO_FIX and (ambiguous_too or fix.status != Status.AMBIGUOUS)


class PoseComposer(Composer):
    """Also makes the messages of a single target. One with no yaw is not turned."""

    def pose(self, fix: Fix) -> Any:
        """A `geometry_msgs/PoseWithCovarianceStamped`."""
        return self._geometry('PoseWithCovarianceStamped')(
            header=self.header(fix.time), pose=self._uncertain_pose(fix)
        )

    def odometry(self, fix: Fix) -> Any:
        """A `nav_msgs/Odometry`. Its twist is in the child frame, which turns with the yaw."""
        to_child = _rotation(-fix.yaw if math.isfinite(fix.yaw) else 0.0)
        is_known = np.isfinite(fix.velocity).all() and np.isfinite(fix.velocity_covariance).all()
        twist = self._geometry('Twist')(
            linear=self.point(to_child @ fix.velocity if is_known else (0, 0), 'Vector3'),
            angular=self.point((0, 0), 'Vector3'),
        )
        known_part = np.empty((0, 0))
        if is_known:
            size = len(fix.velocity_covariance)
            known_part = to_child[:size, :size] @ fix.velocity_covariance @ to_child[:size, :size].T
            if math.isfinite(fix.yaw):
                sideways = np.cross([0, 0, 1], to_child @ fix.velocity)[:size]
                known_part += fix.yaw_variance * np.outer(sideways, sideways)
        return self._types('nav_msgs/msg/Odometry')(
            header=self.header(fix.time),
            child_frame_id=target_name(fix.target),
            pose=self._uncertain_pose(fix),
            twist=self._geometry('TwistWithCovariance')(
                twist=twist, covariance=_completed(known_part, [_UNKNOWN_RATE_VARIANCE] * 6)
            ),
        )

    def nav_sat_fix(self, fix: Fix, place: Sequence[float] | None) -> Any:
        """A `sensor_msgs/NavSatFix` at latitude, longitude and altitude; None says "no fix"."""
        status_type = self._types('sensor_msgs/msg/NavSatStatus')
        fix_type = self._types('sensor_msgs/msg/NavSatFix')
        if place is None:
            status, known = status_type.STATUS_NO_FIX, fix_type.COVARIANCE_TYPE_UNKNOWN
            place = [math.nan] * 3
            covariance: Floats = np.zeros(9)
        else:
            status, known = status_type.STATUS_FIX, fix_type.COVARIANCE_TYPE_KNOWN
            covariance = _completed(fix.covariance, [_UNSOLVED_Z_VARIANCE] * 3)
        return fix_type(
            header=self.header(fix.time, target_name(fix.target)),
            status=status_type(status=status, service=0),
            latitude=float(place[0]),
            longitude=float(place[1]),
            altitude=float(place[2]),
            position_covariance=covariance,
            position_covariance_type=known,
        )

    def transform(self, fix: Fix) -> Any:
        """A `geometry_msgs/TransformStamped` to the target's own frame."""
        return self._transform(fix.time, target_name(fix.target), fix.position, fix.yaw)

    def odom_transform(self, fix: Fix, odom_frame: str, odom_z: float) -> Any:
        """The transform to the odometry's frame that puts its pose on the fix, as in REP 105.

        None while the yaw is not known. `odom_z` is the odometry's own z.
        """
        if fix.odometry_pose is None or not math.isfinite(fix.yaw):
            return None
        x, y, yaw = fix.odometry_pose
        # A z that is neither solved for nor given, as a height or a depth, is left to the odometry.
        z = odom_z if len(fix.covariance) == 3 or fix.position[2] else 0.0
        origin = fix.position - _rotation(fix.yaw - yaw) @ [x, y, z]
        return self._transform(fix.time, odom_frame, origin, fix.yaw - yaw)

    def _transform(self, time: float, child: str, origin: Floats, yaw: float) -> Any:
        return self._geometry('TransformStamped')(
            header=self.header(time),
            child_frame_id=child,
            transform=self._geometry('Transform')(
                translation=self.point(origin, 'Vector3'), rotation=self._turned(yaw)
            ),
        )

    def _geometry(self, name: str) -> Any:
        return self._types(f'geometry_msgs/msg/{name}')

    def _turned(self, yaw: float) -> Any:
        half = yaw / 2 if math.isfinite(yaw) else 0.0
        return self._geometry('Quaternion')(x=0.0, y=0.0, z=math.sin(half), w=math.cos(half))

    def _uncertain_pose(self, fix: Fix) -> Any:
        pose = self._geometry('Pose')(
            position=self.point(fix.position), orientation=self._turned(fix.yaw)
        )
        # ArduPilot folds x, y and z into one error, so z must not outweigh what was measured.
        z_variance = min(_UNSOLVED_Z_VARIANCE, *fix.covariance.diagonal())
        unmeasured = [z_variance] * 3 + [_ANY_ANGLE_VARIANCE] * 3
        if math.isfinite(fix.yaw):
            unmeasured[5] = fix.yaw_variance
        return self._geometry('PoseWithCovariance')(
            pose=pose, covariance=_completed(fix.covariance, unmeasured)
        )


def _rotation(yaw: float) -> Floats:
    cos, sin = math.cos(yaw), math.sin(yaw)
    return np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])


def _completed(covariance: Floats, variances: Sequence[float]) -> Floats:
    """A row-major matrix with `covariance` at its top left, and `variances` on the rest."""
    whole = np.diag(variances)
    whole[: len(covariance), : len(covariance)] = covariance
    return whole.ravel()
