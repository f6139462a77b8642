# One reading of the link between an anchor and a target.
# Leave what you do not know at 0, or set it to NaN.

# When it was measured. Zero means the array's stamp.
builtin_interfaces/Time stamp

# Id of the anchor, or of another target for a range between nodes.
string anchor

# Id of the node to locate.
string target

# Distance in metres. A reading with both a range and an RSSI is used for its range.
# Beside an RSSI, a range of 0 means none.
float64 range

# Standard deviation of the range in metres. NaN or 0 leaves it to be learned.
float64 sigma

# Received signal strength in dBm, uncalibrated.
float64 rssi
