"""The compiled passes over arrays and text, against NumPy and ``float``."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from jlsd.native import arrays
from jlsd.native.text import read_plain

pytestmark = pytest.mark.usefixtures("native")
seeds = st.integers(0, 2**31).map(np.random.default_rng)


@given(seeds, st.integers(1, 400), st.integers(1, 50))
def test_passes_over_arrays(random, size, few):
    values = random.normal(size=2 * (size + few))[::2]
    kernel = random.normal(size=few)
    assert_allclose(
        arrays.convolve_valid(values, kernel), np.convolve(values, kernel, "valid"), atol=1e-13
    )

    # Rounding makes places that fall on knots.
    at, x = np.sort(values.round(1)), np.unique(kernel.round(1))
    y = random.normal(size=x.size) * random.choice([0.1, 1, 200])
    assert_allclose(arrays.interpolate(at, x, y), np.interp(at, x, y), atol=1e-12)
    exponential = arrays.interpolate(at, x, y, exponentiate=True)
    assert_allclose(exponential, np.exp(np.interp(at, x, y)), rtol=1e-12)

    places = random.choice([np.sort, np.ravel])(kernel.round(1))
    assert_array_equal(arrays.search(at, places), at.searchsorted(places))

    root = random.normal(size=(few, few))
    vector = np.where(kernel > -0.5, kernel, 0)
    assert arrays.quadratic_form(root @ root.T, vector) == pytest.approx(sum((vector @ root) ** 2))

    # Each window is about its centre, or else the first or the last whole one.
    centres = random.integers(0, values.size, (3, few))
    filtered = np.pad(np.correlate(values, kernel), (few // 2, few), "edge")
    assert_allclose(arrays.filter_at(values, kernel, centres), filtered[centres], atol=1e-13)


@given(seeds, st.integers(0, 200))
def test_outside_finds_nan_and_leaves_the_limits_inside(random, size):
    values = random.choice(
        [np.nan, -np.inf, -1, 0, 1, 2, np.inf], size, p=[0.01] * 3 + [0.95] + [0.01, 0.005, 0.005]
    )
    assert list(arrays.outside(values, 0, 1)) == [
        k for k, x in enumerate(values) if x not in (0, 1)
    ]
    assert list(arrays.outside(values)) == [k for k, x in enumerate(values) if x != x]
    wanted = [k for k, x in enumerate(values) if x not in (1, 2)]
    assert list(arrays.outside(values, *arrays.POSITIVE)) == wanted
    with np.errstate(invalid="ignore"):
        wanted = [k for k, x in enumerate(np.diff(values)) if x not in (0, 1)]
    assert list(arrays.outside(values, 0, 1, steps=True)) == wanted


@given(seeds, st.sampled_from([1e-9, 1, 700]))
def test_logarithm_is_right_to_the_last_digits(random, reach):
    values = np.exp(random.uniform(-reach, reach, 99))
    assert_allclose(arrays.logarithm(values), np.log(values), rtol=5e-16)
    assert_allclose(arrays.logarithm(values[::2], 3.0), 3 * np.log(values[::2]), rtol=7e-16)


@given(seeds, st.sampled_from([1, 4, 500, 1e200]), st.sampled_from([1e-6, 1.5e-5, 1e-4]))
def test_logarithm_of_rising_wavelengths(random, start, step):
    values = start * (1 + step) ** np.arange(-150, 250)
    values[random.integers(0, values.size)] *= random.choice([1, 0.9])
    assert_allclose(arrays.logarithm(values), np.log(values), rtol=5e-16)


@pytest.mark.parametrize("odd", [0.0, -0.0, -1.0, 1e-310, np.inf, -np.inf, np.nan])
def test_logarithm_beyond_the_normal_range(odd):
    values = np.array([8.0] * 20 + [odd] + [8.0] * 200)
    with np.errstate(all="ignore"):
        assert_array_equal(arrays.logarithm(values), np.log(values))


WORDS = st.from_regex(
    r"[-+]?([0-9]{1,22}\.?[0-9]{0,22}|\.[0-9]{1,9})([eED][-+]?[0-9]{1,3})?", fullmatch=True
)


@settings(max_examples=150)
@given(
    st.lists(st.tuples(WORDS, WORDS), min_size=1, max_size=4),
    st.sampled_from([(" ", None), (" \t ", None), (",", ","), (" ; ", ";"), ("\t", "\t")]),
    st.sampled_from(["\n", "\r\n", " \n"]),
)
def test_plain_rows_give_the_bits_of_float(rows, parting, line_end):
    text = "".join(parting[0].join(row) + line_end for row in rows)
    expected = np.array([[float(word.replace("D", "e")) for word in row] for row in rows])
    assert (
        read_plain(b"title\n" + text.encode(), 6, 2, parting[1]).T.tobytes() == expected.tobytes()
    )


@pytest.mark.parametrize(
    "row", ["3", "3 4 5", "3 4x", "3-4", "3 1e", "3 .", "3,5 4", "# 4", "", "3 4\0", "3 --4"]
)
def test_any_other_row_is_declined(row):
    assert read_plain(f"1 2\n{row}\n5 6\n".encode(), 0, 2, None) is None
