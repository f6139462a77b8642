"""Names for the array types in signatures."""

import numpy as np
from numpy.typing import NDArray

# The numpy 1.21 of ROS 2 Humble cannot subscript its number types, as in np.floating[Any].
Floats = NDArray[np.floating]
Ints = NDArray[np.integer]
Bools = NDArray[np.bool_]
Texts = NDArray[np.object_]
