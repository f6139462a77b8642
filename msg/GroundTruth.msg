# Where one target really is, at the stamp and in the frame of its GroundTruthArray.

string target

# Metres: x east, y north, z up.
geometry_msgs/Point position

# It really has grossly wrong links.
bool corrupted
