"""Names that every package uses."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Shape = tuple[int, ...]

EPSILON = float(np.finfo(float).eps)
