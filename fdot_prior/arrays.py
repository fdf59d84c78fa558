"""Names for the array types that the annotations use."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating]
Phasors = NDArray[np.complexfloating]
Ints = NDArray[np.integer]
Bools = NDArray[np.bool_]
