"""Reading an oversampled table between its entries."""

import numpy as np

# With this many entries for each that is needed, a quintic spline is good to about 1e-7.
OVERSAMPLING = 8


class PeriodicSpline:
    """A quintic spline through complex values at positions 0, 1, 2, ..., which then repeat."""

    def __init__(self, values: np.ndarray) -> None:
        from scipy import ndimage  # slow to import, and most setups need none of it

        self._coefficients = ndimage.spline_filter1d(values, 5, output=complex, mode="grid-wrap")

    def __call__(self, positions: np.ndarray) -> np.ndarray:
        from scipy import ndimage

        wrapped = np.mod(positions, len(self._coefficients)).reshape(1, -1)
        values = ndimage.map_coordinates(
            self._coefficients, wrapped, order=5, mode="grid-wrap", prefilter=False
        )
        return values.reshape(np.shape(positions))
