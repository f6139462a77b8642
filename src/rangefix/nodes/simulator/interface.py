"""The simulator node's own parameters and topics. It also has the scenes' `SceneSettings`."""

from dataclasses import dataclass

from rangefix.anchors import Datum
from rangefix.errors import InputError
from rangefix.nodes.common.topics import CLOCK, Topic
from rangefix.settings import setting

DATUM = Datum(54.1, -10.5)
"""Where a scene with GNSS lies."""


@dataclass(frozen=True, kw_only=True)
class SimulatorSettings:
    localizer: str = setting(
        '',
        str,
        "Name of a localizer node to hand the scene's anchors and topics to, before starting.",
    )
    publish_clock: bool = setting(False, bool, 'Publish /clock, for nodes with use_sim_time.')
    speed: float = setting(1.0, float, 'How fast that clock runs.', low=0.01, high=1000.0)
    frame_id: str = setting('map', str, "Name of the anchors' frame.")

    def __post_init__(self) -> None:
        if self.speed != 1 and not self.publish_clock:
            raise InputError('speed needs publish_clock, and use_sim_time in the other nodes')


RANGES = Topic(
    'ranges/<anchor>', 'rangefix_ros/msg/RangeArray', 'out', "One anchor's readings.", depth=1000
)
TRUTH = Topic(
    'ground_truth',
    'rangefix_ros/msg/GroundTruthArray',
    'out',
    'Where each target is, and whether it is corrupted.',
)
SURVEY = Topic(
    'surveyed_anchors', 'rangefix_ros/msg/AnchorArray', 'out', "The scene's anchors.", latched=True
)
GNSS = Topic('gnss/<id>', 'sensor_msgs/msg/NavSatFix', 'out', "An anchor's place, with swing.")
ODOMETRY = Topic('<id>/odom', 'nav_msgs/msg/Odometry', 'out', "A vessel's own, with odometry.")
PRESSURE = Topic(
    '<id>/pressure', 'sensor_msgs/msg/FluidPressure', 'out', "A target's depth, with dive."
)
TOPICS = (RANGES, GNSS, ODOMETRY, PRESSURE, TRUTH, SURVEY, CLOCK)
