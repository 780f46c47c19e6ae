"""Estimated errors against the noise that was put in, and against pipelines' errors."""

import numpy as np
import pytest

from jlsd import Spectrum
from jlsd.preparation.prepare import prepare_spectrum
from tests.preparation.stars import echelle, grid, lines, noisy, slope

WAVELENGTH = grid()
LINES = lines(WAVELENGTH)


def errors(wavelength, flux):
    return prepare_spectrum(Spectrum(wavelength, {"I": flux})).sigma["I"]


@pytest.mark.parametrize("sigma", [0.1, 0.01, 0.001])
def test_white_noise(sigma):
    np.testing.assert_allclose(errors(WAVELENGTH, noisy(LINES, sigma)), sigma, rtol=0.12)


def test_photon_noise_follows_the_blaze():
    wavelength, blaze = echelle()
    found = errors(wavelength, noisy(blaze * lines(wavelength), np.sqrt(blaze)))
    assert np.percentile(np.abs(found * np.sqrt(blaze) - 1), 99) < 0.1


@pytest.mark.parametrize("width", [0.3, 3, 20])
def test_noisy_regions_weigh_less(width):
    distance = np.abs(WAVELENGTH - 530) / (width / 2)
    found = errors(WAVELENGTH, noisy(LINES, np.where(distance < 1, 0.08, 0.01)))
    assert np.median(found[distance < 1]) == pytest.approx(0.08, rel=0.25)
    assert np.median(found[distance > 1]) == pytest.approx(0.01, rel=0.1)


@pytest.mark.parametrize("factor", [1.5, 2.3, 4.1])
def test_resampled_noise_is_not_underestimated(factor):
    coarse, fine = grid(step=1.0), grid(500.1, 559.9, 1.0 / factor)
    noise = np.interp(fine, coarse, noisy(np.zeros(coarse.size), 0.02))
    result = prepare_spectrum(Spectrum(fine, {"I": lines(fine) + noise}))
    assert np.median(result.sigma["I"]) == pytest.approx(noise.std(), rel=0.15)
    # A sum of many pixels has the noise of the pixels that they came from.
    long_sums = np.median(result.sigma["I"]) ** 2 * (2 * result.correlation.sum() - 1)
    assert long_sums == pytest.approx(0.02**2 * factor, rel=0.25)
    assert "share their noise" in result.notes[-1]


def test_errors_hardly_differ_between_two_exposures():
    wavelength = grid(step=0.6)
    first, second = (errors(wavelength, noisy(lines(wavelength), 0.01, seed)) for seed in (1, 2))
    assert np.std(first / second) < 0.02


@pytest.mark.parametrize("spacing", [40, 300, 1e9])
@pytest.mark.parametrize("decimals", [4, 15])
def test_a_spectrum_without_noise_gets_equal_weights(spacing, decimals):
    shape = lines(WAVELENGTH, spacing=spacing).round(decimals)
    found = errors(WAVELENGTH, shape)
    assert 0 < found.max() < 2 * found.min() <= 2e-3


def test_nominal_errors_are_announced():
    result = prepare_spectrum(Spectrum(WAVELENGTH, {"I": lines(WAVELENGTH, spacing=300)}))
    np.testing.assert_array_equal(result.sigma["I"], 1e-3)
    assert "no measurable noise" in result.notes[-1]


@pytest.mark.parametrize("reach", np.linspace(4.9, 5.1, 21))
def test_a_stretch_filled_with_ones_gets_no_weight(reach):
    """Wherever in a cell it ends."""
    filled = np.abs(WAVELENGTH - 530) < reach
    result = prepare_spectrum(Spectrum(WAVELENGTH, {"I": np.where(filled, 1, noisy(LINES, 0.01))}))
    assert np.isnan(result["I"][filled]).all()
    assert np.isnan(result["I"][~filled]).mean() < 0.01
    assert np.nanmin(result.sigma["I"]) > 0.007


def test_polarization_has_its_own_noise_and_shares_it_with_the_nulls():
    continuum = slope(WAVELENGTH)
    v, null = noisy(0.01 * np.gradient(LINES), 0.002, 2), noisy(0 * LINES, 0.002, 3)
    v[100] = np.nan
    channels = {"I": noisy(LINES, 0.01), "V": v, "N1": null}
    result = prepare_spectrum(Spectrum(WAVELENGTH, {k: x * continuum for k, x in channels.items()}))
    np.testing.assert_allclose(result.sigma["V"], 0.002, rtol=0.1)
    assert result.sigma["N1"] is result.sigma["V"]
    assert np.flatnonzero(np.isnan(result["V"])).tolist() == [100]


@pytest.mark.parametrize("empty", [0.0, np.nan])
def test_an_empty_column_of_errors_counts_as_none(empty):
    result = prepare_spectrum(
        Spectrum(WAVELENGTH, {"I": noisy(LINES, 0.01)}, empty, normalized=True)
    )
    np.testing.assert_allclose(result.sigma["I"], 0.01, rtol=0.1)


def test_against_the_errors_of_libre_esprit(data):
    wavelength, i, v, _, _, sigma = np.loadtxt(data / "spectra/espadons_cool_star.s", skiprows=2).T
    result = prepare_spectrum(Spectrum(wavelength, {"I": i, "V": v}))
    assert np.nanmedian(result.sigma["V"] / sigma) == pytest.approx(1, abs=0.1)
    # At a signal-to-noise ratio of 1000, barely resolved lines add to the scatter of I.
    assert 1 < np.nanmedian(result.sigma["I"] / sigma) < 2.2
