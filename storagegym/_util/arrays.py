"""Names for the array types in annotations."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Floats32 = NDArray[np.float32]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Image = NDArray[np.uint8]


def spacing(size: int) -> int:
    """A length for rows of float64 at which they begin at different lines of the processor's cache."""
    return size + -size % 16 + 8
