"""Names for the array types in annotations."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Floats32 = NDArray[np.float32]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Image = NDArray[np.uint8]


def spacing(size: int) -> int:
    """Return a length at which rows of float64 begin at different lines of the processor's cache."""
    return size + -size % 16 + 8
