"""jlsd's FITS reader against astropy's, on sound files and on damaged ones."""

import io
import tracemalloc
from contextlib import suppress
from itertools import product

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import MaskedColumn, Table
from astropy.time import Time
from astropy.wcs import WCS
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import jlsd
from jlsd.formats.files.source import Source
from jlsd.formats.fits.hdus import read_hdus
from tests.expected import tolerates_any
from tests.formats.spectra import files
from tests.formats.spectra.test_damage import attempt

INTEGERS = ("u1", "i1", "i2", "u2", "i4", "u4", "i8", "u8")
seeds = st.integers(0, 2**31).map(np.random.default_rng)


def written(*hdus):
    fits.HDUList(list(hdus)).writeto(stream := io.BytesIO())
    return stream.getvalue()


def numbers(random, kind, shape):
    if kind[0] == "f":
        return np.where(random.random(shape) < 0.1, np.nan, random.normal(size=shape)).astype(kind)
    return random.integers(0 if kind[0] == "u" else -100, 100, shape).astype(kind)


@st.composite
def images(draw):
    """The bytes of a file whose last HDU is an image, with a wavelength axis."""
    random, kind = draw(seeds), draw(st.sampled_from([*INTEGERS, "f4", "f8"]))
    shape = draw(st.sampled_from([(40,), (1, 40), (3, 40), (2, 3, 40)]))
    form = draw(st.sampled_from(["primary", "extension", "RICE_1", "GZIP_1", "GZIP_2"]))
    values = numbers(random, kind, shape)
    if form in ("primary", "extension") or kind in ("i1", "i8", "u8"):
        hdu = (fits.PrimaryHDU if form == "primary" else fits.ImageHDU)(values)
    else:
        hdu = fits.CompImageHDU(values, compression_type=form)
    hdu.header.update(files.axis())
    if kind in ("u1", "i2", "i4", "i8") and draw(st.booleans()):
        hdu.header["BLANK"] = int(values.flat[0])
    if kind in ("u1", "i2", "i4") and draw(st.booleans()):
        hdu.header.update(BSCALE=0.25, BZERO=-3.0)
    return written(hdu) if isinstance(hdu, fits.PrimaryHDU) else written(fits.PrimaryHDU(), hdu)


@settings(max_examples=150)
@given(images())
def test_images(data):
    with fits.open(io.BytesIO(data)) as hdus:
        assert_array_equal(read_hdus(Source("f", data))[-1].image(), hdus[-1].data.astype(float))


@st.composite
def tables(draw):
    random, shape = draw(seeds), draw(st.sampled_from([(30,), (1, 30), (2, 3, 30)]))
    kinds = draw(
        st.lists(st.sampled_from([*INTEGERS[2:], "u1", "f4", "f8"]), min_size=1, max_size=3)
    )
    table = Table({"wave": 5000 + np.arange(np.prod(shape)).reshape(shape) / 30})
    for name, kind in zip(("flux", "err", "other"), kinds, strict=False):
        table[name] = values = numbers(random, kind, shape)
        if kind[0] == "i" and draw(st.booleans()):
            table[name] = MaskedColumn(values, mask=random.random(shape) < 0.2, fill_value=-999)
    if draw(st.booleans()):
        table["label"] = ["text"] * shape[0]
    hdu = fits.table_to_hdu(table)
    if draw(st.booleans()):
        hdu.header.update(TSCAL1=0.5, TZERO1=7.0)
    return written(fits.PrimaryHDU(), hdu)


@settings(max_examples=100)
@given(tables())
def test_tables(data):
    expected = Table.read(io.BytesIO(data), format="fits")
    found = read_hdus(Source("f", data))[1].columns()
    assert list(found) == [name for name in expected.colnames if name != "label"]
    for name, values in found.items():
        assert_array_equal(values, np.ma.filled(np.ma.array(expected[name]).astype(float), np.nan))


@settings(max_examples=100)
@given(
    st.text(st.sampled_from("ab /&=.-"), max_size=250), st.sampled_from(["OBJECT", "ESO OBS NAME"])
)
def test_long_strings(text, key):
    hdu = fits.PrimaryHDU(header=files.header({key: f"it's {text}x", "AFTER": 1}))
    header = read_hdus(Source("f", data := written(hdu)))[0].header
    assert header.text(key) == fits.getheader(io.BytesIO(data))[key]
    assert header.number("AFTER") == 1


def test_keys_that_begin_or_end_alike_are_told_apart():
    short = ["".join(letters) for size in range(1, 9) for letters in product("HI", repeat=size)]
    keys = short + [f"ESO {key} CCF RV" for key in short[:62]] + ["HIERARC"]
    cards = {key: number for number, key in enumerate(keys) if number % 3}
    data = written(fits.PrimaryHDU(header=files.header(cards)))
    header = read_hdus(Source("f", data))[0].header
    assert [header.number(key) for key in keys] == [cards.get(key) for key in keys]
    assert set(header.starting("ESO HI")) == {key for key in cards if key.startswith("ESO HI")}


@settings(max_examples=60)
@given(
    st.sampled_from(["WAVE", "AWAV", "WAVE-LOG", "AWAV-LOG", "WAVE-F2W"]),
    st.sampled_from([("Angstrom", 1.0), ("nm", 0.1), ("m", 1e-10)]),
    st.sampled_from([{}, {"CRPIX1": 1.0}, {"CRPIX1": -20.5}]),
    st.sampled_from(
        [
            {"CDELT1": 1},
            {"CD1_1": 1},
            {"PC1_1": 1},
            {"PC1_1": 1, "CD1_1": 3},
            {"CD1_1": 1, "CDELT1": 3},
        ]
    ),
)
@pytest.mark.filterwarnings("ignore::astropy.wcs.FITSFixedWarning", "ignore:.*cdelt:RuntimeWarning")
def test_axes(tmp_path_factory, kind, unit, reference, steps):
    cards = {"CTYPE1": kind, "CUNIT1": unit[0], "CRVAL1": 5000 * unit[1], **reference}
    cards |= {key: factor * 0.03 * unit[1] for key, factor in steps.items()}
    path = files.save(tmp_path_factory.getbasetemp() / "axis.fits", cards, data=files.FLUX)
    spectrum = jlsd.read_spectrum(path)
    metres = WCS(fits.getheader(path)).wcs_pix2world(np.arange(300), 0)[0]
    assert_allclose(spectrum.wavelength, 1e9 * metres, rtol=1e-12)
    assert spectrum.medium == ("air" if kind.startswith("AWAV") else "vacuum")
    if "F2W" not in kind:
        assert any("CRPIX1" in note for note in spectrum.notes) == (not reference)


def read(tmp_path, **cards):
    return jlsd.read_spectrum(files.save(tmp_path / "f", files.axis(**cards), data=files.FLUX))


@pytest.mark.parametrize(
    ("cards", "medium"),
    [
        ({"CTYPE1": "WAVE-WAV"}, "vacuum"),
        ({"VACUUM": True}, "vacuum"),
        ({"AIRORVAC": "vac"}, "vacuum"),
        ({"CTYPE1": "WAVE", "AIRORVAC": "air"}, "air"),
        ({"CTYPE1": "WAVE", "VACUUM": False}, "air"),
    ],
)
def test_keywords_for_the_medium(tmp_path, cards, medium):
    spectrum = read(tmp_path, **cards)
    assert (spectrum.medium, spectrum.medium_basis) == (medium, "stated")
    assert_allclose(spectrum.wavelength, files.WAVE)


START = Time("2020-02-29T06:00:00")


@pytest.mark.parametrize(
    "cards",
    [
        {"DATE-BEG": START.isot, "XPOSURE": 600},
        {"MJD-BEG": START.mjd, "XPOSURE": 600},
        {"JD-OBS": START.jd, "EXPTIME": 600},
        {"DATE-OBS": "2020-02-29", "UT": "06:00:00", "EXPTIME": 600},
        {"DATE-BEG": START.isot, "DATE-END": "2020-02-29T06:10:00"},
        {"JD-TDB": START.jd + 300 / 86400},
    ],
)
def test_keywords_for_the_time(tmp_path, cards):
    assert read(tmp_path, **cards).observation.time == pytest.approx(
        START.jd + 300 / 86400, abs=1e-8
    )


@pytest.mark.parametrize("system", ["SOURCE", "LSRK"])
def test_a_frame_of_the_files_own_is_said(tmp_path, system):
    with pytest.warns(jlsd.JlsdWarning, match="SPECSYS"):
        assert_allclose(read(tmp_path, SPECSYS=system, BERV=9.0).wavelength, files.WAVE)


def test_a_geocentric_spectrum_gets_the_orbit_but_not_the_spin(tmp_path):
    cards = {"DATE-AVG": START.isot, "RA": 130.0, "DEC": 5.0, "INSTRUME": "UVES"}
    centre, site = (
        read(tmp_path, SPECSYS=system, **cards).observation.barycentric_correction
        for system in ("GEOCENTR", "TOPOCENT")
    )
    assert 0.05 < abs(centre - site) < 0.47


@tolerates_any
@settings(max_examples=250)
@given(images() | tables(), seeds, st.sampled_from(["bytes", "value", "cut"]))
@pytest.mark.timeout(120)  # a guard against hanging
def test_damage_gives_a_result_or_our_error_in_bounded_memory(tmp_path_factory, data, random, harm):
    data = bytearray(data)
    if harm == "cut":
        del data[random.integers(1, len(data)) :]
    elif harm == "bytes":
        for at in random.choice(np.flatnonzero(~np.isin(data, (0, 32))), 4):
            data[at] = random.integers(256)
    else:
        at = random.choice([k for k in range(0, len(data), 80) if data[k + 8 : k + 10] == b"= "])
        value = random.choice(
            ["0", "-1", "7", "999", "40000000", "2000000000", "1E99", "'999999999D'"]
        )
        data[at + 10 : at + 80] = value.rjust(20).ljust(70).encode()
    tracemalloc.start()
    try:
        attempt(path := tmp_path_factory.getbasetemp() / "damaged.fits", bytes(data))
        with suppress(jlsd.JlsdError):
            jlsd.read_profile(path)
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()
