# One target's position and verdict, at the stamp and in the frame of its FixArray.

string OK=ok
# Another position fits about as well.
string AMBIGUOUS=ambiguous
# Predicted: nothing was heard lately.
string COASTING=coasting
# Position, velocity and their covariances are NaN.
string NO_FIX=no_fix

string target

# One of the constants above. Corruption is a separate question.
string status

# Why there is no fix, in plain words.
string reason

# 3 where z is solved for. With 2, z is the known height or 0, and its covariance entries are 0.
uint8 dimensions

# Metres: x east, y north, z up. The covariance is row-major, in square metres.
geometry_msgs/Point position
float64[9] covariance

# Metres a second. NaN where the method does not track.
geometry_msgs/Vector3 velocity
float64[9] velocity_covariance

# Degrees, and metres above the WGS 84 ellipsoid. NaN where the frame has no datum.
float64 latitude
float64 longitude
float64 altitude

# Bound on the horizontal error, in metres, should one link be wrong without being noticed.
float64 protection_radius

# The node has grossly wrong links. Its fix can still be good, from the rest.
bool corrupted

# Zero unless it is corrupted.
builtin_interfaces/Time corrupted_since

# Higher means more corrupted.
float64 score

# Ids at the far end of the links that are grossly wrong.
string[] rejected

# How many links were heard in the window.
uint32 links
