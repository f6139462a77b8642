# One fixed radio: where it is configured to be, and its recent record.

string OK=ok
# Nothing was heard from it lately.
string SILENT=silent
# Its readings disagree with the other anchors', so they are discounted.
string SUSPECT=suspect

string id

# Metres, in the frame of its AnchorArray.
geometry_msgs/Point position

# Degrees, and metres above the WGS 84 ellipsoid. NaN where the frame has no datum.
float64 latitude
float64 longitude
float64 altitude

# One of the constants above.
string state

# Why it is suspect, in plain words.
string explanation

# Where a suspect anchor seems to be. NaN unless the readings agree on a place.
geometry_msgs/Point apparent_position

# Readings a second.
float64 rate

# Share of the expected readings that did not arrive, from 0 to 1.
float64 loss

# Typical stamp minus time of arrival, in seconds. NaN where unknown.
float64 clock_offset
