"""Files as each version of a format wrote them must always open. Never rewrite those in stored/.

They hold a simulated star with three lines. A later folder has only the formats that changed.
"""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest

import jlsd
from jlsd import synthesis
from tests.expected import tolerates

FIRST, SECOND, THIRD = (Path(__file__).parent / "stored" / name for name in "123")


@pytest.mark.parametrize("suffix", ["mask", "ecsv", "fits"])
def test_masks(suffix):
    mask = jlsd.read_mask(FIRST / f"mask.{suffix}")
    assert (mask.medium, list(mask.wavelength)) == ("vacuum", [500, 500.04, 500.11])
    assert (list(mask.depth), list(mask.lande)) == ([0.3, 0.5, 0.4], [1.5, 1, 2])
    if suffix != "mask":
        assert (list(mask.j_upper), list(mask.equivalent_width)) == ([0, 1, 2], [2, 3, 4])


@pytest.mark.parametrize("suffix", ["mask", "ecsv", "fits"])
def test_masks_of_the_second_version(suffix):
    mask = jlsd.read_mask(SECOND / f"mask.{suffix}")
    assert (mask.blending, mask.medium, list(mask.depth)) == (
        "two-stage",
        "vacuum",
        [0.3, 0.5, 0.96999],
    )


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


def test_text_profile_of_the_second_version():
    profile, whole = (
        jlsd.read_profile(SECOND / "profile.lsd"),
        jlsd.read_profile(FIRST / "profile.fits"),
    )
    assert (profile.norm, profile.observation) == (whole.norm, whole.observation)
    assert (profile.counts, profile.mean_lines) == (whole.counts, whole.mean_lines)
    assert (profile.settings, profile["V"].chi2) == (whole.settings, whole["V"].chi2)
    np.testing.assert_array_equal(profile["V"].value, whole["V"].value)


@pytest.fixture
def copy(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(FIRST, tmp_path / "copy"))


@pytest.mark.usefixtures("copy")
@pytest.mark.parametrize("moved", [False, True])
def test_a_batch_folder_opens_and_is_not_redone(moved):
    journal, profile = Path("batch/jlsd-journal.jsonl"), Path("batch/profiles/spectrum.fits")
    if not moved:
        here = json.dumps(str(Path.cwd()))[1:-1]
        journal.write_text(journal.read_text().replace("FOLDER", here))
    assert list(jlsd.read_series("batch").time) == [2460000.5]
    result = jlsd.run_batch("spectrum.s", "mask.ecsv", "batch", velocity=(-24, 24, 3))
    assert (result.computed, result.reused) == (0, 1)
    assert profile.read_bytes() == (FIRST / profile).read_bytes()
    with pytest.warns(jlsd.JlsdWarning, match="from jlsd 1.0.0"):
        jlsd.run_batch("spectrum.fits", "mask.ecsv", "batch", velocity=(-24, 24, 3))


@tolerates("No bins lie beside")
@pytest.mark.usefixtures("copy")
def test_a_batch_folder_of_the_second_version():
    shutil.copytree(SECOND / "batch", "second")
    series = jlsd.read_series("second", component="depth0.35-1")
    assert (series.object, series.norm.depth) == ("=star", pytest.approx(0.45, abs=0.01))
    Path("list.csv").write_text("file,target\nspectrum.s,=star\n")
    options = {"velocity": (-12, 12, 3), "split_depth": 0.35, "norm": "mean", "window": (-9, 9)}
    result = jlsd.run_batch("list.csv", "mask.ecsv", "second", **options)
    assert (result.computed, result.reused) == (0, 1)


def test_a_compact_profile():
    compact, whole = (
        jlsd.read_profile(THIRD / "profile.fits"),
        jlsd.read_profile(FIRST / "profile.fits"),
    )
    for name, channel in whole.channels.items():
        scale = np.outer(channel.error, channel.error)
        assert np.abs((compact[name].covariance - channel.covariance) / scale).max() < 2e-5


def test_an_atomic_table_and_a_batch_with_a_computed_mask(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(THIRD, tmp_path / "copy"))
    options = {"velocity": (-24, 24, 3), "teff": 5000, "calibrate_bz": True}
    shutil.copyfile(FIRST / "spectrum.s", "spectrum.s")
    result = jlsd.run_batch("spectrum.s", None, "batch", **options)
    assert (result.computed, result.reused) == (0, 1)
    stored = jlsd.read_series("batch").profiles[0]
    assert (stored.response.shape, jlsd.measure(stored).bz_response) == (
        (17,),
        pytest.approx(1.055, abs=2e-3),
    )
    monkeypatch.setenv("JLSD_DATA", str(THIRD))
    mask = jlsd.compute_mask(5000)
    assert (mask.source, list(mask.lande)) == (stored.settings["mask"], [1.5, 1, 2])
    assert mask.to_medium("vacuum").wavelength == pytest.approx([500, 500.04, 500.11], abs=1e-4)


def test_a_list_that_a_report_saved(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(THIRD, tmp_path / "copy"))
    shutil.copyfile(FIRST / "spectrum.s", "spectrum.s")
    assert list(jlsd.read_series("jlsd-list.csv").time) == [2460000.5]
    options = {"velocity": (-24, 24, 3), "teff": 5000, "calibrate_bz": True}
    result = jlsd.run_batch("jlsd-list.csv", None, "batch", **options)
    assert (result.computed, result.reused) == (0, 1)


def test_a_pickled_channel_of_an_earlier_release_keeps_its_covariance():
    kept = pickle.dumps(jlsd.Channel([1.0, 2.0], [2.0, 2.0], 4 * np.eye(2)), protocol=0)
    assert b"\nScaled\n" in kept
    channel = pickle.loads(kept.replace(b"\nScaled\n", b"\n_Scaled\n"))
    assert channel.covariance.tolist() == [[4, 0], [0, 4]]
