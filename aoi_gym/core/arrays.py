"""Short names for array types. Docstrings give the shapes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Int32s = NDArray[np.int32]
Bools = NDArray[np.bool_]
Observations = NDArray[np.float32]
Arrays = dict[str, NDArray[Any]]  # by name
Actions = NDArray[np.integer[Any]]  # a log of them, in the smallest type that holds them
