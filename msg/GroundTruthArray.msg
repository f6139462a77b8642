# The truth about the targets, for scoring. The localizer never reads it.

std_msgs/Header header

GroundTruth[] targets
