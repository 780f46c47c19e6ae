"""The fitted continuum against the one that the spectrum was made with."""

import numpy as np
import pytest

from jlsd import Spectrum
from jlsd.preparation.orders import find_orders
from jlsd.preparation.prepare import prepare_spectrum
from tests.preparation.stars import echelle, gaussian, grid, lines, noisy, slope

WAVELENGTH = grid()
CONTINUUM = slope(WAVELENGTH)
LINES = lines(WAVELENGTH)
FLUX = noisy(CONTINUUM * LINES, CONTINUUM / 100)


def fitted(wavelength, flux):
    return prepare_spectrum(Spectrum(wavelength, {"I": flux}))


def misfit(wavelength, continuum, shape, snr=100):
    flux = noisy(continuum * shape, continuum / snr)
    return fitted(wavelength, flux).continuum / continuum - 1


def rms(values):
    return np.sqrt(np.mean(values**2))


@pytest.mark.parametrize(("snr", "limit"), [(5, 0.035), (20, 0.01), (100, 0.002), (1e12, 0.001)])
def test_the_fit_runs_through_the_middle_of_the_noise(snr, limit):
    assert rms(misfit(WAVELENGTH, CONTINUUM, LINES, snr)) < limit


def test_crowded_lines():
    assert rms(misfit(WAVELENGTH, CONTINUUM, lines(WAVELENGTH, spacing=12))) < 0.01


@pytest.mark.parametrize("shape", [(30, 150, 0.15), (85, 400, 0.08), (170, 1500, 0.06)])
def test_the_lines_of_a_rapid_rotator_are_not_eaten(shape):
    assert np.abs(misfit(WAVELENGTH, CONTINUUM, lines(WAVELENGTH, *shape), 300)).max() < 0.006


@pytest.mark.parametrize(
    ("height", "width"), [(-0.5, 500), (-0.1, 200), (5, 200), (0.15, 60), (0.5, 700)]
)
def test_broad_lines_in_absorption_and_emission_are_bridged_and_kept(height, width):
    shape = 1 + height * gaussian(WAVELENGTH, 530, width)
    result = fitted(WAVELENGTH, FLUX * shape)
    assert np.abs(result.continuum / CONTINUUM - 1).max() < 0.006
    assert np.isfinite(result["I"]).all()
    assert ("strong emission" in " ".join(result.notes)) == (height > 1)


def test_the_wings_of_a_balmer_line():
    shape = LINES * (1 - 0.7 / (1 + (WAVELENGTH - 530) ** 2))
    assert np.abs(misfit(WAVELENGTH, CONTINUUM, shape)).max() < 0.025


@pytest.mark.parametrize("advance", [0.85, 1.03, 1.5])
def test_blazed_orders_to_their_edges_whether_they_overlap_or_not(advance):
    wavelength, blaze = echelle(advance=advance)
    error = misfit(wavelength, blaze, lines(wavelength))
    assert rms(error) < 0.003
    assert np.abs(error).max() < 0.015


def test_broad_lines_on_a_blaze():
    wavelength, blaze = echelle()
    shape = 1 - 0.6 * gaussian(wavelength, 513, 200) + 2 * gaussian(wavelength, 524, 150)
    assert np.abs(misfit(wavelength, blaze, shape * lines(wavelength))).max() < 0.03


def test_a_real_blaze(data):
    from astropy.io import fits

    blaze = fits.getdata(next(data.glob("gl273/*blaze*")))[40:48].ravel().astype(float)
    wavelength, _ = echelle(pixels=4096, step=0.82)
    assert rms(misfit(wavelength, 1e4 * blaze, lines(wavelength))) < 0.004


def test_saw_tooth_joins_and_ripples_are_followed():
    saw = np.interp(WAVELENGTH % 6, [0, 5.5, 6], [1, 1.3, 1])
    assert rms(misfit(WAVELENGTH, CONTINUUM * saw, LINES)) < 0.015
    assert rms(misfit(WAVELENGTH, CONTINUUM * (1 + 0.15 * np.sin(1.2 * WAVELENGTH)), LINES)) < 0.008


def test_a_step_disturbs_only_its_own_neighbourhood():
    error = misfit(WAVELENGTH, CONTINUUM * np.where(WAVELENGTH > 530, 1.3, 1), LINES)
    assert np.abs(error[np.abs(WAVELENGTH - 530) > 0.4]).max() < 0.006


def test_spikes_are_dropped_and_counted():
    flux = FLUX.copy()
    hit = np.arange(50, flux.size, 190)
    flux[hit] += CONTINUUM[hit] * np.geomspace(3, 1e5, hit.size)
    result = fitted(WAVELENGTH, flux)
    assert np.abs(result.continuum / CONTINUUM - 1).max() < 0.006
    assert np.isnan(result["I"][hit]).all()
    dropped = np.isnan(result["I"]).sum()
    assert dropped <= hit.size + 3
    assert f"{dropped} in spikes" in " ".join(result.notes)


@pytest.mark.parametrize("filler", [0.0, np.nan, np.inf])
def test_gaps(filler):
    gap = (np.abs(WAVELENGTH - 510) < 0.3) | (np.abs(WAVELENGTH - 530) < 3) | (WAVELENGTH > 558)
    result = fitted(WAVELENGTH, np.where(gap, filler, FLUX))
    np.testing.assert_array_equal(np.isnan(result["I"]), gap)
    assert np.abs(result.continuum / CONTINUUM - 1)[~gap].max() < 0.008
    assert f"{gap.sum():,} with no valid value" in " ".join(result.notes)


@pytest.mark.parametrize("order", [0, 3, 7])
@pytest.mark.parametrize("column", [0, 1])
def test_a_whole_order_of_nan_in_wavelength_or_flux(order, column):
    wavelength, blaze = echelle()
    columns = [wavelength, noisy(blaze * lines(wavelength), blaze / 100)]
    lost = np.arange(wavelength.size) // 4000 == order
    columns[column] = np.where(lost, np.nan, columns[column])
    result = fitted(*columns)
    np.testing.assert_array_equal(np.isnan(result["I"]), lost)
    assert rms((result.continuum / blaze - 1)[~lost]) < 0.003


def test_a_wild_end_is_dropped_and_spares_the_rest():
    wild = WAVELENGTH < 506
    result = fitted(WAVELENGTH, noisy(FLUX, 50 * CONTINUUM * wild, seed=2))
    assert np.isnan(result["I"][wild]).mean() > 0.95
    assert np.abs(result.continuum / CONTINUUM - 1)[WAVELENGTH > 507].max() < 0.01
    assert "where the noise exceeds the continuum" in " ".join(result.notes)


@pytest.mark.parametrize(
    "arrangement",
    [np.arange(FLUX.size)[::-1], np.random.default_rng(3).permutation(FLUX.size)],
    ids=["descending", "shuffled"],
)
def test_the_order_of_the_pixels_does_not_matter(arrangement):
    expected = fitted(WAVELENGTH, FLUX)
    result = fitted(WAVELENGTH[arrangement], FLUX[arrangement])
    np.testing.assert_allclose(result["I"], expected["I"][arrangement], rtol=1e-6)
    np.testing.assert_allclose(result.sigma["I"], expected.sigma["I"][arrangement], rtol=1e-6)


@pytest.mark.parametrize("velocity", [-25.0, 0.001, 7.0])
def test_a_doppler_shift_does_not_matter(velocity):
    """It changes only the rounding of places that, on this grid, are on the edges of cells."""
    expected, result = fitted(WAVELENGTH, FLUX), fitted(WAVELENGTH * (1 + velocity / 3e5), FLUX)
    np.testing.assert_allclose(result.continuum, expected.continuum, rtol=1e-6)


def test_rounded_wavelengths_that_stand_still_part_no_orders():
    wavelength = np.round(np.arange(500, 560, 0.0008), 3)
    assert len(find_orders(wavelength, np.ones(wavelength.size, bool))) == 1


@pytest.mark.parametrize("axis", [0, 1])
def test_orders_or_their_pixels_from_red_to_blue(axis):
    wavelength, blaze = (np.flip(a.reshape(8, -1), axis).ravel() for a in echelle())
    assert rms(misfit(wavelength, blaze, lines(wavelength))) < 0.003


@pytest.mark.parametrize("unit", [1e-17, 1e12])
def test_the_flux_unit_does_not_matter(unit):
    expected, result = fitted(WAVELENGTH, FLUX), fitted(WAVELENGTH, unit * FLUX)
    np.testing.assert_allclose(result["I"], expected["I"], rtol=1e-5)
    np.testing.assert_allclose(result.sigma["I"], expected.sigma["I"], rtol=1e-5)


def test_a_window_around_one_line():
    wavelength = grid(500, 500.4, 0.5)
    shape = 1 - 0.5 * gaussian(wavelength, 500.2, 20)
    assert np.abs(misfit(wavelength, slope(wavelength), shape)).max() < 0.006


def test_low_resolution():
    wavelength = grid(400, 800, 60)
    assert rms(misfit(wavelength, slope(wavelength), lines(wavelength, 80, 2000, 0.4))) < 0.008


@pytest.mark.parametrize("pixels", [1, 2, 3, 7, 23, 24, 40, 130])
def test_tiny_spectra(pixels):
    result = fitted(WAVELENGTH[:pixels], noisy(np.full(pixels, 250.0), 0.25))
    np.testing.assert_allclose(result.continuum, 250, rtol=0.004)
    assert (result.sigma["I"] > 0).all()
