"""The ROS 2 nodes. Private: import from `rangefix` instead."""
