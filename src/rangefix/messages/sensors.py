"""What a simulated GNSS receiver, odometer and pressure sensor publish."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from rangefix.messages.feeds import FLUID_PRESSURE, NAV_SAT_FIX, ODOMETRY
from rangefix.messages.poses import PoseComposer


class SensorComposer(PoseComposer):
    def gnss(self, time: float, anchor: str, place: Sequence[float], sigma: float) -> Any:
        """A `sensor_msgs/NavSatFix`. A latitude of NaN makes one without a fix."""
        status, kind = self._types('sensor_msgs/msg/NavSatStatus'), self._types(NAV_SAT_FIX)
        has_fix, is_known = math.isfinite(place[0]), math.isfinite(sigma)
        return kind(
            header=self.header(time, anchor),
            status=status(
                status=status.STATUS_FIX if has_fix else status.STATUS_NO_FIX,
                service=status.SERVICE_GPS,
            ),
            latitude=float(place[0]),
            longitude=float(place[1]),
            altitude=float(place[2]),
            position_covariance=np.eye(3).ravel() * (sigma**2 if is_known else 0.0),
            position_covariance_type=kind.COVARIANCE_TYPE_DIAGONAL_KNOWN if is_known else 0,
        )

    def reckoning(self, time: float, target: str, position: Sequence[float], yaw: float) -> Any:
        """A `nav_msgs/Odometry` from `<target>/odom` to `<target>/base_link`, with no twist."""
        pose = self._geometry('Pose')(position=self.point(position), orientation=self._turned(yaw))
        still = self.point((0, 0), 'Vector3')
        return self._types(ODOMETRY)(
            header=self.header(time, f'{target}/odom'),
            child_frame_id=f'{target}/base_link',
            pose=self._geometry('PoseWithCovariance')(pose=pose, covariance=np.zeros(36)),
            twist=self._geometry('TwistWithCovariance')(
                twist=self._geometry('Twist')(linear=still, angular=still), covariance=np.zeros(36)
            ),
        )

    def pressure(self, time: float, target: str, pascals: float) -> Any:
        """A `sensor_msgs/FluidPressure`."""
        header = self.header(time, f'{target}/base_link')
        return self._types(FLUID_PRESSURE)(header=header, fluid_pressure=pascals, variance=0.0)
