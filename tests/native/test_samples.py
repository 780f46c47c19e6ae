"""Statistics of sampled rows, by the library and by NumPy, against their definitions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from jlsd.native.samples import WIDEST, Samples

pytestmark = pytest.mark.usefixtures("kernel")
seeds = st.integers(0, 2**31).map(np.random.default_rng)


def drawn(random, width):
    """Samples, and the rows that they stand for. Rounding makes ties."""
    values, count = random.normal(size=WIDEST + 99).round(2), random.integers(1, 50)
    if random.integers(2):
        rows = [values[k : k + width] for k in range(count)]
        return Samples.windows(values, np.arange(count), width), rows
    start, size, picks = *random.integers([[0], [1]], 170, (2, count)), random.random(width)
    rows = [values[k:][(picks * n).astype(int)] for k, n in zip(start, size, strict=True)]
    return Samples(values, start, size, picks), rows


@given(seeds, st.integers(1, WIDEST + 9))
def test_plain_statistics(random, width):
    samples, rows = drawn(random, width)
    assert_array_equal(samples.array(), rows)
    assert_array_equal(samples.median(), np.median(rows, axis=1))
    assert_array_equal(samples.median(absolute=True), np.median(np.abs(rows), axis=1))
    assert_array_equal(samples.max(), np.max(rows, axis=1))
    assert_array_equal(samples.min(), np.min(rows, axis=1))
    weights = random.random(width)
    assert_allclose(samples.mean(weights), np.average(rows, 1, weights), atol=1e-14)


def test_the_median_is_right_for_every_width():
    values = np.random.default_rng(0).normal(size=WIDEST + 31)
    for width in range(1, WIDEST + 1):
        rows = np.lib.stride_tricks.sliding_window_view(values, width)[:32]
        found = Samples.windows(values, np.arange(32), width).median()
        assert_array_equal(found, np.median(rows, axis=1))


def test_nan_is_left_out_of_a_median_and_spoils_an_extreme():
    values = np.array([4, 1, 2, np.nan, 7, np.nan, np.nan, np.nan])
    samples = Samples.windows(values, np.arange(6), 3)
    assert_array_equal(samples.median(), [2, 1.5, 4.5, 7, 7, np.nan])
    assert_array_equal(samples.max(), [4] + [np.nan] * 5)
    assert_array_equal(samples.min(), [1] + [np.nan] * 5)


@given(seeds, st.integers(0, 40))
def test_central_mean(random, half):
    samples, rows = drawn(random, 2 * half + 1)
    weights = [np.interp(np.abs(row - np.median(row)), [0.4, 0.8], [1, 0]) for row in rows]
    assert_allclose(samples.central_mean(0.8), np.average(rows, 1, weights), atol=1e-14)


@given(seeds, st.integers(2, 170))
def test_clipped_median(random, width):
    samples, rows = drawn(random, width)
    below, above, tilts = random.random((3, len(rows))) * [[1], [1], [random.integers(2)]]
    found = samples.clipped_median(0.88, below, above, tilts)
    for k, tilt in enumerate(tilts):
        row = rows[k] * np.linspace(1 + tilt, 1 - tilt, width)
        level = np.sort(row)[int(0.88 * width)]
        for _ in range(3):
            near = row[(row >= level - below[k]) & (row <= level + above[k])]
            level = np.median(near) if near.size else level
        assert found[k] == pytest.approx(level, abs=1e-14)


def test_a_row_beyond_the_values_is_refused():
    with pytest.raises(IndexError):
        Samples.windows(np.zeros(9), np.array([0, 5]), 5).median()
