"""What the engine says about one target at one time."""

from dataclasses import dataclass
from enum import Enum

from rangefix.arrays import Floats


class Status(str, Enum):
    """How far a position can be relied on. Corruption is a separate question."""

    OK = 'ok'
    AMBIGUOUS = 'ambiguous'
    COASTING = 'coasting'
    NO_FIX = 'no_fix'

    def __str__(self) -> str:
        return self.value


@dataclass(slots=True, kw_only=True, eq=False)
class Fix:
    """One target's position and verdict.

    `position` and `velocity` always have three entries. Where z is not solved for, it is the known
    height or 0, and `covariance` and `velocity_covariance` are 2 × 2 instead of 3 × 3. With
    `Status.NO_FIX` all four are NaN and `reason` says why. Methods that do not track leave the
    velocity NaN.
    """

    time: float
    target: str
    status: Status
    position: Floats
    covariance: Floats
    velocity: Floats
    velocity_covariance: Floats
    corrupted: bool = False
    corrupted_since: float = float('nan')
    score: float = 0.0
    """Higher means more corrupted."""
    rejected: tuple[str, ...] = ()
    """Ids at the far end of the links that are grossly wrong."""
    links: int = 0
    """How many links were heard in the window."""
    protection_radius: float = float('nan')
    """Bound on the horizontal error, in metres, should one link be wrong without being noticed."""
    reason: str = ''
    yaw: float = float('nan')
    """Heading in radians, counter-clockwise from east. NaN until odometry and motion show it."""
    yaw_variance: float = float('nan')
    odometry_pose: tuple[float, float, float] | None = None
    """The x, y and yaw that the target's own odometry has at `time`, in its own frame."""
