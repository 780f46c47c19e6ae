"""Runs that stray from a trend: known shapes, and the library against NumPy."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jlsd.native.stray_runs import stray_runs

pytestmark = pytest.mark.usefixtures("native")
seeds = st.integers(0, 2**31).map(np.random.default_rng)


@pytest.mark.parametrize(
    ("shape", "side"),
    [
        ([-0.02, -0.2, -0.3, -0.2, -0.02], -1),
        ([0.02, 0.3, 0.02], 1),
        ([-0.02, -0.3, -0.02], 0),  # an ordinary line
        ([0.3, 0.25, 0.2, 0.15, 0.1, 0.05], 0),  # a step
        ([0.02, 0.05, 0.02], 0),  # a ripple
    ],
)
def test_shapes(shape, side):
    residual = np.pad(shape, 5)
    found, runs = stray_runs(residual, np.full(residual.size, 0.01), np.zeros(residual.size, int))
    assert list(found) == list(side * (residual != 0)) and runs == abs(side)


@settings(max_examples=300)
@given(seeds, st.integers(1, 120), st.integers(1, 9), st.sampled_from([0.003, 0.01, 0.03]))
def test_the_library_agrees_with_numpy(random, size, width, level):
    residual = np.convolve(random.normal(0, 0.06, size + width - 1), np.ones(width), "valid")
    scatter, order = level * random.uniform(0.5, 2, size), np.cumsum(random.random(size) < 0.05)
    found, runs = stray_runs(residual, scatter, order)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("JLSD_KERNEL", "xla")
        wanted, count = stray_runs(residual, scatter, order)
    assert list(found) == list(wanted) and runs == count
