"""From readings to fixes. It knows nothing of ROS, files or the wall clock."""
