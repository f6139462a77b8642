# Readings, of any anchors and targets, in any order.

# The stamp serves readings that have none. If it is zero too, they get their time of arrival.
# The frame is not used.
std_msgs/Header header

Range[] ranges
