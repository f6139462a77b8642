# The anchors in use.

std_msgs/Header header

# 2 where the anchors were given without z, which is then 0. Otherwise 3.
uint8 dimensions

# Origin of the east-north-up frame: degrees, and metres above the WGS 84 ellipsoid. NaN if none.
float64 datum_latitude
float64 datum_longitude
float64 datum_altitude

Anchor[] anchors
