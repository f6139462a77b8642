"""Names for the array types in signatures, and a way to make an array of objects."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

# The numpy 1.21 of ROS 2 Humble cannot subscript its number types, as in np.floating[Any].
Floats = NDArray[np.floating]
Ints = NDArray[np.integer]
Bools = NDArray[np.bool_]
Texts = NDArray[np.object_]


def objects(values: Iterable[object]) -> NDArray[np.object_]:
    """One entry a value, even for tuples. `np.fromiter` cannot do this in numpy 1.21."""
    listed = list(values)
    array = np.empty(len(listed), dtype=object)
    array[:] = listed
    return array
