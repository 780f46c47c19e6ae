"""Statistics of many short rows that are picked from one array, by the library or else by NumPy."""

from ctypes import c_bool, c_double, c_int64
from typing import NamedTuple

import numpy as np

from jlsd.native.library import DOUBLES, INTEGERS, RESULT, function
from jlsd.records import Floats, Indices, row_median

WIDEST = 256
"""The most samples in a row that the library takes; kWidest of samples.cc."""

_ROWS = (DOUBLES, c_int64, INTEGERS, INTEGERS, c_int64, DOUBLES, c_int64)


def even_picks(count: int) -> Floats:
    """The middles of so many equal parts."""
    return np.arange(0.5, count) / count


class Samples(NamedTuple):
    """Rows of values. Each statistic gives one number for a row, (rows,)."""

    values: Floats
    start: Indices  # (rows,), where each row's stretch of the values begins
    size: Indices  # (rows,), and its length
    picks: Floats  # (samples,), the shares of the way through a stretch at which it is sampled

    @classmethod
    def windows(cls, values: Floats, start: Indices, size: int) -> "Samples":
        """Every value of stretches that have one length."""
        return cls(values, start, np.full(start.size, size), even_picks(size))

    def places(self) -> Indices:
        """(rows, samples), in the values."""
        return self.start[:, None] + (self.picks * self.size[:, None]).astype(np.intp)

    def array(self) -> Floats:
        """(rows, samples), stored so that NumPy reduces short rows quickly."""
        return self.values[self.start + (self.picks[:, None] * self.size).astype(np.intp)].T

    def median(self, *, absolute: bool = False) -> Floats:
        """Of a row's numbers, or of their sizes; NaN if it has none."""
        if (found := self._natively("median", (c_bool,), absolute)) is not None:
            return found
        rows = self.values[self.places()]
        return row_median(np.abs(rows) if absolute else rows)

    def central_mean(self, reach: float) -> Floats:
        """The mean of an odd row, with weights that fade to zero this far from its median."""
        if (found := self._natively("central_mean", (c_double,), reach)) is not None:
            return found
        rows = self.values[self.places()]
        middle = row_median(rows)
        offset = rows - middle[:, None]
        weight = np.clip(2 - 2 * np.abs(offset) / reach, 0, 1)
        return middle + (weight * offset).sum(axis=1) / weight.sum(axis=1)

    def clipped_median(
        self, quantile: float, below: Floats, above: Floats, tilt: Floats | float = 0.0
    ) -> Floats:
        """From a quantile, three times the median of the values that lie near the last level.

        Args:
            below, above: (rows,), how far they may lie from it.
            tilt: A row is first multiplied by a straight line from 1 + tilt to 1 − tilt.
        """
        rank = int(quantile * self.picks.size)
        below, above, tilt = (np.full(self.start.size, x) for x in (below, above, tilt))
        types = (c_int64, DOUBLES, DOUBLES, DOUBLES)
        if (found := self._natively("clipped_median", types, rank, below, above, tilt)) is not None:
            return found
        rows = self.values[self.places()]
        rows *= 1 + np.outer(tilt, np.linspace(1, -1, self.picks.size))
        rows.sort(axis=1)
        level = rows[:, rank]
        for _ in range(3):
            ends = np.sum(rows < (level - below)[:, None], axis=1)
            ends += np.sum(rows <= (level + above)[:, None], axis=1)
            middle = np.clip(np.column_stack([ends - 1, ends]) // 2, 0, self.picks.size - 1)
            level = np.take_along_axis(rows, middle, axis=1).sum(axis=1) / 2
        return level

    def max(self) -> Floats:
        found = self._natively("largest", (c_double,), 1.0)
        return self.array().max(axis=1) if found is None else found

    def min(self) -> Floats:
        found = self._natively("largest", (c_double,), -1.0)
        return self.array().min(axis=1) if found is None else found

    def mean(self, weights: Floats | float = 1.0) -> Floats:
        """``weights`` are (samples,), in any unit."""
        weights = np.ones(self.picks.size) * weights
        weights /= weights.sum()
        found = self._natively("dot", (DOUBLES,), weights)
        return self.array() @ weights if found is None else found

    def _natively(self, name: str, types: tuple, *arguments: object) -> Floats | None:
        values, start, size, picks = self
        native = function(f"jlsd_sample_{name}", c_bool, *_ROWS, *types, RESULT)
        if not (native and picks.size <= WIDEST and start.shape == size.shape):
            return None
        out = np.empty(start.size)
        if not native(
            values, values.size, start, size, out.size, picks, picks.size, *arguments, out
        ):
            raise IndexError("A row of samples is out of range.")
        return out
