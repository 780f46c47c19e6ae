"""Whittaker's smoother, by the library and by LAPACK, against dense least squares."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from jlsd.native.whittaker import smooth

pytestmark = pytest.mark.usefixtures("kernel")
seeds = st.integers(0, 2**31).map(np.random.default_rng)


@given(seeds, st.integers(1, 90), st.sampled_from([1, 1e4, 1e9]))
def test_it_minimises_its_sum(random, size, stiffness):
    values, weight = random.normal(size=size), random.uniform(0.1, 1, size)
    steps = [np.diff(np.eye(size), order, axis=0) for order in (2, 3)]
    # Zeros part the curve, as the ends of orders do.
    second, third = (
        random.choice([0, top, top], len(rows))
        for top, rows in zip((9.0, stiffness), steps, strict=True)
    )
    design = np.vstack([np.eye(size), *steps])
    roots = np.sqrt(np.concatenate([weight, second, third]))
    data = np.pad(values, (0, len(design) - size))
    wanted = np.linalg.lstsq(design * roots[:, None], data * roots)[0]
    assert_allclose(smooth(values, weight, second, third), wanted, atol=1e-9)
