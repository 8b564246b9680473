"""Short names for the types that recur."""

from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Bools = NDArray[np.bool_]
AnyPath = str | PathLike[str]

# Kernels pass small things as tuples, which stay in registers.
Vector = tuple[float, float, float]
Tensor = tuple[float, float, float, float, float, float]  # xx, yy, zz, xy, xz, yz
Affine = tuple[float, ...]  # the top three rows of a 4x4 matrix
