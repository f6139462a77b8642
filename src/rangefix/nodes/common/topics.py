"""How a node declares its topics and services. The nodes and the reference are made from these."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Topic:
    """A name, a type such as 'rangefix_ros/msg/FixArray', and what the node does with it."""

    name: str
    type: str
    role: Literal['in', 'out', 'service']
    help: str
    latched: bool = False
    """The last message is kept for late subscribers."""
    depth: int = 100


DIAGNOSTICS = Topic(
    '/diagnostics', 'diagnostic_msgs/msg/DiagnosticArray', 'out', 'Health, once a second.', depth=10
)
CLOCK = Topic('/clock', 'rosgraph_msgs/msg/Clock', 'out', 'Simulated time.', depth=1000)
