"""Files as each version of a format wrote them must always open. Never rewrite those in stored/.

They hold a simulated star with three lines.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import jlsd
from jlsd import synthesis

FIRST = Path(__file__).parent / "stored" / "1"


@pytest.mark.parametrize("suffix", ["mask", "ecsv", "fits"])
def test_masks(suffix):
    mask = jlsd.read_mask(FIRST / f"mask.{suffix}")
    assert (mask.medium, list(mask.wavelength)) == ("vacuum", [500, 500.04, 500.11])
    assert (list(mask.depth), list(mask.lande)) == ([0.3, 0.5, 0.4], [1.5, 1, 2])
    if suffix != "mask":
        assert (list(mask.j_upper), list(mask.equivalent_width)) == ([0, 1, 2], [2, 3, 4])


@pytest.mark.parametrize("suffix", ["s", "ecsv", "fits"])
def test_spectra(suffix):
    spectrum = jlsd.read_spectrum(FIRST / f"spectrum.{suffix}")
    assert (len(spectrum), spectrum.medium, spectrum.observation.time) == (80, "vacuum", 2460000.5)
    assert list(spectrum.channels) == ["I", "V", "N1", "N2"]
    assert spectrum["V"][20] == pytest.approx(2.513426569e-4)


@pytest.mark.parametrize("name", ["profile.lsd", "profile.fits", "series.fits"])
def test_profiles(name):
    if name == "series.fits":
        series = jlsd.read_series(FIRST / name)
        assert list(series.time) == [2460000.5, 2460001.5]
        profile = series.profiles[0]
    else:
        profile = jlsd.read_profile(FIRST / name)
    assert (profile.norm, profile["V"].regularize) == (jlsd.Norm(0.3, 510, 1.1), 10)
    assert (profile.observation.object, profile.observation.time_kind) == ("simulated star", "BJD")
    assert profile["V"].value[6] == pytest.approx(4.639118671e-3)
    if name != "profile.lsd":
        assert profile["V"].covariance[6, 7] == pytest.approx(-6.476522787e-9, abs=1e-14)
        assert profile.counts["lines_used"] == 3


def test_local_table(x64):
    disk = synthesis.dipole_disk(np.zeros(1), strength=80, obliquity=30, inclination=50, vsini=2)
    profile = synthesis.LocalTable.read(FIRST / "local.fits").integrate(disk)["I"][0]
    np.testing.assert_allclose(profile[2:5], [0.961055, 0.864106, 0.961490], atol=1e-5)


def test_a_batch_folder_opens_and_is_not_redone(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(FIRST, tmp_path / "copy"))
    journal = Path("batch/jlsd-journal.jsonl")
    journal.write_text(journal.read_text().replace("FOLDER", json.dumps(str(Path.cwd()))[1:-1]))
    assert list(jlsd.read_series("batch").time) == [2460000.5]
    result = jlsd.run_batch(
        "spectrum.s", jlsd.read_mask("mask.ecsv"), "batch", velocity=(-24, 24, 3)
    )
    assert (result.computed, result.reused) == (0, 1)
