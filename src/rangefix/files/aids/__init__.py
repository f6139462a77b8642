"""Tables of what a target knows of itself: its odometry and its depth."""
