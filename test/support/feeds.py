"""Messages of GNSS receivers, odometry and depth sensors, as other people's drivers fill them."""

import math

import numpy as np
from support.bags import header, standard


def nav_sat_fix(time, latitude, longitude, altitude=0.0, status=0, variance=0.0):
    return standard().make(
        'sensor_msgs/msg/NavSatFix',
        header=header(time),
        status={'status': status},
        latitude=latitude,
        longitude=longitude,
        altitude=altitude,
        position_covariance=(np.eye(3).ravel() * variance).tolist(),
        position_covariance_type=2 * bool(variance),
    )


def odometry(time, position, yaw=0.0, variances=(0.0,) * 6, orientation=None):
    turned = {'z': math.sin(yaw / 2), 'w': math.cos(yaw / 2)}
    pose = {
        'position': dict(zip('xyz', map(float, position), strict=False)),
        'orientation': turned if orientation is None else orientation,
    }
    return standard().make(
        'nav_msgs/msg/Odometry',
        header=header(time),
        pose={'pose': pose, 'covariance': np.diag(variances).ravel().tolist()},
        twist={'covariance': [0.0] * 36},
    )


def pressure(time, pascals):
    kind = 'sensor_msgs/msg/FluidPressure'
    return standard().make(kind, header=header(time), fluid_pressure=pascals)
