"""Users' slips that would give a plausible but wrong number."""

from dataclasses import replace

import numpy as np
import pytest
from astropy.table import Table

import jlsd
from tests.stars import GRID, MASK, PIXELS, star


@pytest.mark.parametrize(
    ("name", "column", "unit", "scale"),
    [("a.ecsv", "V", "%", 100), ("a.fits", "V", "10**-2", 100), ("a.csv", "V/Ic (ppm)", None, 1e6)],
)
def test_polarization_in_per_cent_is_scaled(tmp_path, name, column, unit, scale):
    spectrum = star()
    table = Table({"wavelength": PIXELS, "I": spectrum["I"], column: spectrum["V"] * scale})
    table[column].unit = unit
    table.write(tmp_path / name)
    np.testing.assert_allclose(jlsd.read_spectrum(tmp_path / name)["V"], spectrum["V"])


def test_arrays_in_angstroms_or_the_wrong_order_get_a_warning():
    spectrum = replace(star(), wavelength=PIXELS * 10)
    with pytest.warns(jlsd.JlsdWarning, match="ten times too small"):
        jlsd.deconvolve(spectrum, replace(MASK, wavelength=MASK.wavelength * 10), velocity=GRID)
    with pytest.warns(jlsd.JlsdWarning, match="depths run from"):
        jlsd.deconvolve(star(), jlsd.Mask(MASK.wavelength, MASK.lande, MASK.depth), velocity=GRID)
    with pytest.raises(jlsd.JlsdError, match="give a pair"):
        MASK.exclude(505, 506)


def test_measuring_with_a_far_centre_or_a_wavelength_in_angstroms_gets_a_warning():
    profile = jlsd.deconvolve(star(), MASK, velocity=GRID)
    with pytest.warns(jlsd.JlsdWarning, match="outside the line's window"):
        jlsd.measure(profile, center=12000)
    with pytest.warns(jlsd.JlsdWarning, match="ten times too small"):
        jlsd.measure(replace(profile, version=None, norm=jlsd.Norm(0.2, 5000)))


def test_text_remembers_that_its_bins_are_not_independent(tmp_path):
    jlsd.deconvolve(star(), MASK, velocity=GRID, regularize=1e7).write(tmp_path / "a.lsd")
    profile = jlsd.read_profile(tmp_path / "a.lsd")
    assert profile["N1"].regularize == 1e7
    with pytest.warns(jlsd.JlsdWarning, match="regularised"):
        jlsd.measure(profile)


def test_clipping_of_real_line_cores_is_reported(data):
    spectrum = jlsd.read_spectrum(data / "spectra/espadons_cool_star.s")
    mask = jlsd.read_mask(data / "masks/t4500g40.mask")
    with pytest.warns(jlsd.JlsdWarning, match=r"area of the I profile by -\d+%"):
        jlsd.deconvolve(spectrum, mask, velocity=(-60, 80, 1.8), clip=5)
