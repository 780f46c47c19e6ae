"""The pixels near lines, and their values in each form, against plain NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from jlsd.core.coverage import cover
from jlsd.native.stretches import Form, gather
from jlsd.records import LIGHT_SPEED

seeds = st.integers(0, 2**31).map(np.random.default_rng)
ODD = [np.nan, np.inf, -np.inf, 0, -1, 1e-200, 1e200]


@given(seeds, st.sampled_from([np.sort, np.ravel]), st.sampled_from(Form))
def test_values_are_gathered_and_the_unusable_are_found(kernel, random, arrange, form):
    wavelength, lines = arrange(random.uniform(500, 501, 900)), np.sort(random.uniform(500, 501, 9))
    coverage = cover(wavelength, lines, np.array([-30.0, 30.0]))
    pixels = coverage.pixels
    is_near = np.abs(wavelength[:, None] / lines - 1) * LIGHT_SPEED <= 30
    assert_array_equal(np.sort(pixels), np.flatnonzero(is_near.any(axis=1)))
    assert_array_equal(coverage.pixels_at(np.arange(coverage.size)), pixels)

    values, scale = random.uniform(0.1, 2, 900), random.uniform(1, 99, pixels.size)
    values[random.integers(0, 900, 40)] = random.choice(ODD, 40)
    x, out = values[pixels], np.empty(pixels.size)
    with np.errstate(all="ignore"):
        wanted, is_allowed = {
            Form.PLAIN: (x, True),
            Form.INVERSE: (1 / x, 1 / x > 0),
            Form.SCALED: (x * scale, True),
            Form.SCALED_DEPTH: ((1 - x) * scale, x > 0),
        }[form]
    is_sound = (is_allowed & (np.abs(wanted) < 1e150)) | (form == Form.PLAIN)
    assert_array_equal(coverage.gather(values, out, form, scale), np.flatnonzero(~is_sound))
    assert_array_equal(out, wanted)


@pytest.mark.parametrize(("start", "size"), [(-1, 4), (6, 4), (0, 5), (0, 3)])
def test_a_stretch_that_does_not_fit_is_refused(native, start, size):
    out = np.empty(4)
    with pytest.raises(IndexError):
        gather(np.ones(9), np.array([start]), np.array([size]), out, Form.PLAIN, out)
