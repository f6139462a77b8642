# One fix for each live target. No reading stamped after the header's stamp went into them.

std_msgs/Header header

Fix[] fixes
