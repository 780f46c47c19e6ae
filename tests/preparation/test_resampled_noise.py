"""Estimated errors against the scatter of repeated exposures."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d

import jlsd
from jlsd.preparation.noise.pixel_correlation import summed_correlation
from jlsd.preparation.noise.power_spectrum import noise_spectrum
from jlsd.preparation.repeats import repeated_pixels
from jlsd.records.warnings import quietly
from jlsd.synthesis.simulation import simulate_mask, simulate_star
from tests.oracles import C
from tests.stars import GRID, MASK, star

LINES = simulate_mask(110, wavelength=(500, 512), seed=2)
ELEMENT, SPAN = 4.5, 7400  # km/s: a resolution element, and the spectrum


def lanczos(x, y, wanted):
    place = (wanted - x[0]) / (x[1] - x[0])
    near = np.floor(place).astype(int)[:, None] + np.arange(-7, 9)
    weight = np.sinc(place[:, None] - near) * np.sinc((place[:, None] - near) / 8)
    return np.einsum("...pk,pk->...p", y[..., near], weight / weight.sum(axis=1, keepdims=True))


RESAMPLINGS = {
    "linear": lambda x, y, wanted: np.array([np.interp(wanted, x, row) for row in y]),
    "spline": lambda x, y, wanted: CubicSpline(x, y, axis=1)(wanted),
    "sinc": lanczos,
}


@pytest.mark.slow
@pytest.mark.parametrize("snr", [10, 100, 1000])
@pytest.mark.parametrize("method", RESAMPLINGS)
@pytest.mark.parametrize("pixels", [1, 2, 4, 8])
def test_velocities_scatter_by_rv_noise(pixels, method, snr):
    """The detector has 2.5 pixels to a resolution element."""
    detector, wanted = (
        np.arange(-30, SPAN + 30, ELEMENT / 2.5),
        np.arange(0, SPAN, ELEMENT / pixels),
    )
    clean = simulate_star(
        LINES, wavelength=499.8 * np.exp(detector / C), width=4.5, contrast=0.8, snr=1e9
    )
    noise = np.random.default_rng([pixels, snr]).normal(size=(150, detector.size)) / snr
    exposures = RESAMPLINGS[method](detector, clean["I"] + noise, wanted)
    spectra = (
        jlsd.Spectrum(499.8 * np.exp(wanted / C), {"I": flux}, medium="air", normalized=True)
        for flux in exposures
    )
    grid = (-36, 60, max(ELEMENT / pixels, 2.0))
    found = [jlsd.measure(jlsd.deconvolve(one, LINES, velocity=grid)) for one in spectra]
    scatter = np.std([one.rv for one in found], ddof=1)
    assert 0.7 < scatter / np.median([one.rv_noise for one in found]) < 1.4


@pytest.mark.parametrize(
    ("method", "detector_pixel", "pixel"), [("sinc", 1.81, 0.45), ("linear", 0.5698, 0.5625)]
)
def test_crowded_lines_at_high_snr_do_not_hide_the_noise(data, method, detector_pixel, pixel):
    """They can make it seem larger, as the manual says."""
    mask, fine = jlsd.read_mask(data / "masks/t4500g40.mask"), np.arange(-100, 18100, 0.1)
    cores = -np.log(1 - 0.98 * mask.depth)
    opacity = np.histogram(C * np.log(mask.wavelength / 500), fine, weights=cores)[0]
    local = np.exp(-gaussian_filter1d(opacity, 20, truncate=6) * 20 * np.sqrt(2 * np.pi))
    detector, wanted = np.arange(-60, 18060, detector_pixel), np.arange(0, 18000, pixel)
    clean = np.interp(
        detector, fine[:-1], gaussian_filter1d(local, 10 * ELEMENT / 2.355, truncate=6)
    )
    ratios = []
    for seed in range(1000, 1012):
        noisy = clean + np.random.default_rng(seed).normal(0, 1e-3, (1, detector.size))
        channels = {"I": RESAMPLINGS[method](detector, noisy, wanted)[0]}
        found = jlsd.prepare_spectrum(jlsd.Spectrum(500 * np.exp(wanted / C), channels))
        # Resampling leaves the error of a long mean as it was.
        share = summed_correlation(found.correlation) * pixel / detector_pixel
        ratios.append(np.nanmedian(found.sigma["I"]) * share**0.5 / 1e-3)
    assert 0.7 < min(ratios) <= max(ratios) < 2.5


def test_two_oversampled_exposures_get_the_noise_that_their_difference_shows(cases):
    """That is 1/33 in each pixel."""
    for k, low, high in ((1, 20, 33), (2, 25, 42)):
        prepared = jlsd.prepare_spectrum(jlsd.read_spectrum(cases / f"noise/oversampled_{k}.fits"))
        assert low < np.nanmedian(prepared["I"] / prepared.sigma["I"]) < high
        assert 2.5 < summed_correlation(prepared.correlation) < 4.5


@pytest.mark.parametrize("errors", [True, False])
@pytest.mark.parametrize("repeat", [np.repeat, np.tile])
def test_repeated_rows_count_once(repeat, errors):
    whole = star()
    once = replace(whole, channels={"I": whole["I"]}, sigma=1 / 300 if errors else None)
    twice = jlsd.Spectrum(
        repeat(once.wavelength, 2),
        {"I": repeat(once["I"], 2)},
        1 / 300 if errors else None,
        medium="air",
        normalized=True,
    )
    first, second = (jlsd.deconvolve(one, MASK, velocity=GRID)["I"] for one in (once, twice))
    assert second.error == approx(first.error, rel=0.02)


def test_orders_that_meet_on_a_rounded_wavelength_are_not_sorted(monkeypatch):
    """Sorting would take as long as all else, and find nothing."""
    wavelength = np.concatenate([np.arange(start, start + 400) for start in range(0, 3000, 300)])
    flux = np.random.default_rng(0).normal(1, 0.01, wavelength.size)
    monkeypatch.delattr(np, "lexsort")
    assert repeated_pixels(jlsd.Spectrum(500 + wavelength / 100, {"I": flux})).size == 0


def test_pieces_that_overlap_count_once():
    whole = star()
    rows = np.concatenate([np.arange(start, start + 400) for start in range(0, 3000, 300)])
    pieces = jlsd.Spectrum(whole.wavelength[rows], {"I": whole["I"][rows]}, 1 / 300)
    assert np.isfinite(jlsd.prepare_spectrum(pieces)["I"]).sum() == np.unique(rows).size
    # An extraction's first pixels are often spoilt.
    pieces["I"].reshape(-1, 400)[:, :20] = 0
    assert repeated_pixels(pieces).size == 9 * 80
    rows = np.r_[0:3000, 2000:3000:2]
    assert (
        repeated_pixels(jlsd.Spectrum(whole.wavelength[rows], {"I": whole["I"][rows]})).size == 500
    )


@pytest.mark.parametrize("level", [1e4, 9999.9, 12345.678, 7777.7])
def test_a_constant_stretch_does_not_pass_for_shared_noise(level):
    flux = np.random.default_rng(0).normal(1e4, 100, 30000)
    flux[3000:8000] = level
    assert noise_spectrum(flux, flux, 1.0).correlation is None


@pytest.mark.parametrize("snr", [30, 100, 1000])
@pytest.mark.parametrize("pixels", [4, 8])
def test_noise_as_smooth_as_the_lines_is_found_or_warned_of(data, pixels, snr):
    coarse, wanted = np.arange(-60, 18060, ELEMENT), np.arange(0, 18000, ELEMENT / pixels)
    noise = CubicSpline(coarse, np.random.default_rng(snr).normal(size=coarse.size) / snr)(wanted)
    mask, wavelength = jlsd.read_mask(data / "masks/t4500g40.mask"), 500 * np.exp(wanted / C)
    flux = simulate_star(mask, wavelength=wavelength, width=3, contrast=0.5, snr=1e12)["I"] + noise
    found = quietly(jlsd.prepare_spectrum)(jlsd.Spectrum(wavelength, {"I": flux}, normalized=True))
    is_doubted = "errors-doubtful" in [warning.code for warning in found.warnings]
    assert is_doubted or np.nanmedian(found.sigma["I"]) > noise.std() / 2
