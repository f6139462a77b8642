"""ROS messages without ROS, and the mappings that read other people's."""
