"""The mean and variance of a stream of replicates, with their Monte Carlo errors, on the host."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


class Moments:
    """Running sums of the first four powers of the finite values in each row."""

    def __init__(self, rows: int) -> None:
        self._origin: Floats = np.full(rows, np.nan)
        self._sums: Floats = np.zeros((5, rows))

    def add(self, values: Floats) -> None:
        defined = np.isfinite(values)
        if not np.isfinite(self._origin).all():
            # Measuring from the first value keeps a large mean from swamping a small variance.
            first = np.take_along_axis(values, defined.argmax(-1, keepdims=True), -1)[..., 0]
            self._origin = np.where(np.isfinite(self._origin), self._origin, first)
        x = values - self._origin[..., None]
        x[~defined] = 0
        square = x * x
        powers = [x.sum(-1), square.sum(-1), np.vecdot(square, x), np.vecdot(square, square)]
        self._sums = self._sums + np.array([defined.sum(-1), *powers])

    def results(self) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        """The count, the mean and its standard error, and the variance and its standard error."""
        n = self._sums[0]
        m1, m2, m3, m4 = self._sums[1:] / n
        variance = np.maximum(m2 - m1**2, 0) * n / (n - 1)
        fourth = m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4
        spread = np.maximum(fourth - variance**2 * (n - 3) / (n - 1), 0)
        return n, self._origin + m1, np.sqrt(variance / n), variance, np.sqrt(spread / n)
