"""Unnormalised spectra from their files to velocities, against pipelines and other codes."""

import csv
import shutil
from dataclasses import replace

import numpy as np
import pytest

import jlsd
from jlsd.masks.selection import Selection, select_lines
from tests.expected import tolerates

GL273 = "gl273/HARPS.2003-12-13T06:19:48.371_e2ds_A.fits"


def profile_of(path, mask, **options):
    return jlsd.deconvolve(jlsd.read_spectrum(path), mask, **options)


@pytest.fixture(scope="module")
def mask(data):
    return jlsd.read_mask(data / "masks/t4500g40.mask")


def test_a_transit_follows_the_harps_pipeline(data):
    mask = select_lines(data / "masks/t4500g40.mask", Selection(exclude=("telluric", "balmer")))
    folder = data / "hd189733"
    rows = list(csv.DictReader((folder / "pipeline_rv.csv").read_text().splitlines()))
    differences = [
        jlsd.measure(profile_of(folder / row["file"], mask, velocity=(-30, 26, 0.82))).rv
        - float(row["rv_kms"])
        for row in rows
    ]
    assert len(differences) == 12
    assert 1e3 * np.std(differences, ddof=1) < 1.6
    assert np.mean(differences) == pytest.approx(0.25, abs=0.05)


@tolerates("dopcor")
@pytest.mark.parametrize(
    ("name", "velocity", "tolerance"),
    [
        ("spectra/sun_harps.fits", 0.26, 0.3),
        ("spectra/kic8430105_fies.fits", -4.4, 0.3),
        (GL273, 18.40, 0.6),
    ],
)
def test_a_clean_profile_at_the_known_velocity(data, mask, name, velocity, tolerance):
    profile = profile_of(data / name, mask)
    assert jlsd.measure(profile).rv == pytest.approx(velocity, abs=tolerance)
    outside = profile["I"].value[np.abs(profile.velocity - velocity) > 30]
    assert outside.mean() == pytest.approx(1, abs=0.01)
    assert outside.std() < 0.04 * (1 - profile["I"].value.min())


@tolerates("blaze file")
def test_orders_give_the_same_line_without_their_blaze_file(data, mask, tmp_path):
    alone = shutil.copy(data / GL273, tmp_path)
    blazed, flat = (jlsd.measure(profile_of(path, mask)) for path in (alone, data / GL273))
    assert blazed.rv == pytest.approx(flat.rv, abs=0.03)
    assert blazed.ew == pytest.approx(flat.ew, rel=0.05)


def test_rounding_does_not_move_the_continuum(data):
    spectrum = jlsd.read_spectrum(data / GL273)
    nudged = spectrum["I"] * np.random.default_rng(0).normal(1, 1e-11, (6, len(spectrum)))
    first, *others = (jlsd.prepare_spectrum(replace(spectrum, channels={"I": x})) for x in nudged)
    for other in others:
        np.testing.assert_allclose(other["I"], first["I"], atol=1e-7)


def test_the_fit_agrees_with_a_published_normalisation(data):
    fitted = jlsd.prepare_spectrum(jlsd.read_spectrum(data / "spectra/gamma_peg_elodie.fits"))
    published = np.loadtxt(data / "spectra/gamma_peg_two_columns.txt", skiprows=1)[:, 1]
    difference = np.abs(fitted["I"] - published)[published > 0]
    assert np.nanmedian(difference) < 0.003
    assert np.nanpercentile(difference, 95) < 0.02
