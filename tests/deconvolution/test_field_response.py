"""The calibrated ⟨Bz⟩, on stars whose field is known."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table
from pytest import approx

import jlsd
from jlsd.synthesis import SpectrumModel, dipole_disk
from tests.conftest import invoke
from tests.expected import tolerates
from tests.oracles import C
from tests.stars import GRID, MASK, OPTIONS, changed, dated_star, star
from tests.weak_field import weak_field_star, with_noise

# The list, its Teff, the range in nm, and the Doppler width.
STARS = {
    "K": ("masks/t4500g40.mask", 4500, (500, 650), 2),
    "G": ("linelists/t5750g40_short_vacuum.vald", 5750, (400, 700), 2),
    "B": ("masks/t27000g35.mask", 27000, (400, 680), 6),
    "M": ("masks/spirou_t5000g50_vacuum.mask", 5000, (980, 1800), 2),
}
WIDE = (-90, 90, 1.8)


def calibrated(spectrum, mask=MASK, velocity=WIDE, **options):
    profile = jlsd.deconvolve(spectrum, mask, velocity=velocity, calibrate_bz=True, **options)
    return jlsd.measure(profile)


@pytest.fixture(scope="module")
def k_lines(data):
    return jlsd.read_mask(data / STARS["K"][0]).select(wavelength=(500, 560))


@pytest.mark.usefixtures("atomic_data")
@pytest.mark.parametrize(("law", "vsini"), [("minnaert", 0), ("exponential", 0), ("minnaert", 30)])
@pytest.mark.parametrize("kind", STARS)
def test_the_field_does_not_depend_on_the_mask(data, kind, law, vsini):
    name, teff, span, doppler = STARS[kind]
    own = jlsd.read_mask(data / name)
    made = weak_field_star(own, span, law=law, vsini=vsini, doppler=doppler)
    results = [calibrated(made, mask) for mask in (own, jlsd.compute_mask(teff), "auto")]
    fields = np.array([result.bz_calibrated for result in results])
    assert fields == approx(100, abs=3)
    assert np.ptp(fields) < 3
    assert [r.bz / r.bz_response for r in results] == approx(fields)


@tolerates("deeper than this atmosphere")
def test_a_rotating_dipole(k_lines, x64):
    pixels = 500.2 * np.exp(np.arange(18000) * 1.8 / C)
    model = SpectrumModel(k_lines, pixels, resolution=65000, stokes="IV")
    phases, tilt, inclination = np.array([0.0, 0.15, 0.5]), np.radians(70), np.radians(60)
    disk = dipole_disk(phases, strength=400, obliquity=70, inclination=60, vsini=15, rings=8)
    spectra = {name: np.asarray(x) for name, x in model.integrate(disk).items()}
    fields = []
    for intensity, circular in zip(spectra["I"], spectra["V"], strict=True):
        channels = {"I": intensity, "V": circular}
        made = jlsd.Spectrum(pixels, channels, intensity**0.5 / 1000, medium="air", normalized=True)
        fields.append(calibrated(made, k_lines).bz_calibrated)
    # The mean over the disk, weighted by area, limb darkening and the depth of a line at each μ.
    mu = np.linspace(0, 1, 2001)
    weight = mu * (0.4 + 0.6 * mu) * 19 * mu / (1 + 19 * mu)
    cosine = np.cos(tilt) * np.cos(inclination)
    cosine += np.sin(tilt) * np.sin(inclination) * np.cos(2 * np.pi * phases)
    truth = 400 * np.average((3 * mu**2 - 1) / 2, weights=weight) * cosine
    assert fields == approx(truth, rel=0.03)


@tolerates("splits the lines")
@pytest.mark.parametrize(("snr", "bz"), [(30, 800), (300, 50)])
def test_errors_match_the_scatter(k_lines, snr, bz):
    clean = weak_field_star(k_lines, (500, 560), bz=bz, vsini=10)
    results = [calibrated(with_noise(clean, snr, seed), k_lines) for seed in range(100)]
    fields, errors = np.transpose([(r.bz_calibrated, r.bz_calibrated_error) for r in results])
    assert fields.mean() == approx(bz, rel=0.05)
    assert fields.std() == approx(errors.mean(), rel=0.2)


@tolerates("deeper than this atmosphere")
def test_a_strong_field_gets_a_warning(k_lines, x64):
    pixels = 500.2 * np.exp(np.arange(6000) * 1.8 / C)
    model = SpectrumModel(k_lines, pixels, resolution=65000, stokes="IV")

    def measured(field):
        channels = {name: np.asarray(x) for name, x in model(field, 60).items()}
        made = jlsd.Spectrum(pixels, channels, channels["I"] ** 0.5 / 1000, medium="air")
        return calibrated(made, k_lines).bz_calibrated / (field / 2)

    assert measured(500) == approx(1, abs=0.05)
    with pytest.warns(jlsd.JlsdWarning, match="assumes a weak one"):
        assert measured(4000) != approx(1, abs=0.05)


@tolerates("Clipping changed", "Clipping removed")
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"regularize": 1e8},
        {"regularize": "auto"},
        {"clip": 4},
        {"blending": "two-stage"},
        {"precision": "float32"},
        {"norm": jlsd.Norm(0.7, 900, 2)},
        {"continuum_polarization": "remove"},
    ],
    ids=str,
)
def test_every_method_keeps_its_own_result(options):
    made = star(snr=3000)
    plain = jlsd.measure(jlsd.deconvolve(made, MASK, velocity=GRID, **options))
    result = calibrated(made, velocity=GRID, **options)
    assert (result.bz, result.fap) == approx((plain.bz, plain.fap), rel=1e-4)
    assert (plain.bz_response, plain.bz_calibrated, plain.bz_calibrated_error) == (None,) * 3
    assert result.bz_calibrated == approx(300, rel=0.03)


def test_orders_that_overlap_run_backwards_or_have_gaps():
    made = changed(star(snr=3000), "I", slice(700, 3000, 97), np.nan)
    pixels = np.r_[2000:3500, 0:2200][::-1]
    channels = {name: values[pixels] for name, values in made.channels.items()}
    made = replace(made, wavelength=made.wavelength[pixels], channels=channels, sigma=1 / 3000)
    assert calibrated(made, velocity=GRID).bz_calibrated == approx(300, rel=0.03)


@pytest.mark.parametrize("odd", [np.inf, np.nan, 0])
def test_a_pixel_without_a_wavelength(odd):
    made = star(snr=3000)
    made = replace(made, wavelength=np.where(np.arange(len(made)) == 100, odd, made.wavelength))
    assert calibrated(made, velocity=GRID).bz_calibrated == approx(300, rel=0.03)


def test_without_stokes_v():
    made = replace(star(), channels={"I": star()["I"]}, sigma=1 / 300)
    with pytest.warns(jlsd.JlsdWarning, match="no effect without Stokes V"):
        assert calibrated(made, velocity=GRID).bz_calibrated is None


def test_the_response_follows_a_profile_through_a_series():
    profiles = [
        jlsd.deconvolve(dated_star(k), MASK, velocity=GRID, calibrate_bz=True) for k in range(3)
    ]
    expected = np.mean([jlsd.measure(profile).bz_response for profile in profiles])
    other = profiles[0].renormalize(jlsd.Norm(0.5, 700, 2))
    assert jlsd.measure(other).bz_response == approx(jlsd.measure(profiles[0]).bz_response)
    series = jlsd.Series(profiles).normalize_continuum().normalize_ew().coadd(10)
    assert series.measure()[0].bz_response == approx(expected, abs=0.005)


@pytest.mark.parametrize("suffix", ["fits", "lsd"])
def test_the_commands(night, suffix):
    keys = ("bz_response", "bz_calibrated", "bz_calibrated_error")
    ran = invoke("run", "n/s0.fits", *OPTIONS, "--calibrate-bz", "-o", f"p.{suffix}", "--json")
    found = json.loads(ran.stdout)
    again = json.loads(invoke("measure", f"p.{suffix}", "--json").stdout)[0]
    assert found["bz_calibrated"] == approx(300, abs=3 * found["bz_calibrated_error"])
    # Text has no covariance, which changes the error.
    for key in keys if suffix == "fits" else keys[:2]:
        assert again[key] == approx(found[key], rel=1e-3)
    invoke("batch", "n", *OPTIONS, "--calibrate-bz", "-o", "out", "--format", suffix)
    summary = Table.read(Path("out/summary.ecsv"))
    assert summary["bz_calibrated"][0] == approx(found["bz_calibrated"], rel=1e-6)
    assert summary["bz_calibrated_error"].unit == "G"
