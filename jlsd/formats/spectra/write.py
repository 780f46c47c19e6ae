"""Write a spectrum as Libre-ESpRIT text, or as a FITS, ECSV or CSV table."""

import os

import numpy as np

from jlsd.formats.container import (
    Card,
    FilePath,
    is_fits_name,
    table_hdu,
    write_bytes,
    write_fits,
)
from jlsd.formats.spectra.label import VERSION, make_label
from jlsd.records import JlsdError, Spectrum
from jlsd.records.observation import NULLS, POLARIZATIONS
from jlsd.records.units import Floats


def write_spectrum(spectrum: Spectrum, path: FilePath) -> None:
    """Write a spectrum that :func:`read_spectrum` reads back with its medium, names and time.

    A name that ends in .fits, .ecsv or .csv gives a table with every channel and every digit.
    Any other gives Libre-ESpRIT text, to eight digits, which has room for one polarization and
    one column of errors. A further .gz compresses the file.
    """
    if not isinstance(spectrum, Spectrum):
        raise JlsdError("write_spectrum takes the spectrum first, and then the path.")
    name = os.fspath(path).lower().removesuffix(".gz")
    if is_fits_name(path):
        _write_fits(spectrum, path)
    elif name.endswith((".ecsv", ".csv")):
        write_bytes(path, _table_text(spectrum, name.endswith(".ecsv")).encode())
    else:
        write_bytes(path, _libre_esprit_text(spectrum, path).encode())


def _errors(spectrum: Spectrum) -> dict[str, Floats]:
    """One column "sigma" if the channels share their errors, else one for each."""
    sigma = spectrum.sigma
    if sigma is None:
        return {}
    if all(np.array_equal(values, sigma["I"], equal_nan=True) for values in sigma.values()):
        return {"sigma": sigma["I"]}
    return {f"sigma_{key}": sigma[key] for key in spectrum.channels}


def _columns(spectrum: Spectrum) -> dict[str, Floats]:
    return {"wavelength": spectrum.wavelength, **spectrum.channels, **_errors(spectrum)}


def _rows(row: str, columns: list[Floats]) -> str:
    table = np.column_stack(columns)
    blocks = np.array_split(table, len(table) // 10000 + 1)
    return "".join(row * len(block) % tuple(block.ravel().tolist()) for block in blocks)


def _write_fits(spectrum: Spectrum, path: FilePath) -> None:
    seen = spectrum.observation
    cards: list[Card] = [("OBJECT", seen.object, ""), ("INSTRUME", seen.instrument, "")]
    if seen.time_kind in ("BJD", "HJD", "JD"):
        cards.append((seen.time_kind, seen.time, "mid-exposure"))
    table = table_hdu("SPECTRUM", _columns(spectrum), {"wavelength": "nm"})
    write_fits(path, "spectrum", VERSION, cards, [table], {"label": make_label(spectrum)})


def _table_text(spectrum: Spectrum, enhanced: bool) -> str:
    columns = _columns(spectrum)
    header = [make_label(spectrum)]
    if enhanced:
        units = {"wavelength": " unit: nm,"}
        types = [f"- {{name: {key},{units.get(key, '')} datatype: float64}}" for key in columns]
        header = ["%ECSV 1.0", "---", "delimiter: ','", "datatype:", *types, "meta:"]
        header.append(f"  label: {make_label(spectrum)}")
    rows = _rows(",".join(["%r"] * len(columns)) + "\n", list(columns.values()))
    return "".join(f"# {line}\n" for line in header) + ",".join(columns) + "\n" + rows


def _libre_esprit_text(spectrum: Spectrum, path: FilePath) -> str:
    errors = list(_errors(spectrum).values())
    polarized = len(spectrum.channels) > 1
    count = sum(key in spectrum for key in POLARIZATIONS)
    if polarized and (count != 1 or len(errors) != 1):
        raise JlsdError(
            f"{path}: Libre-ESpRIT text holds one polarization and one column of errors, but "
            f"this spectrum has {count} and {len(errors)}; name a .fits, .ecsv or .csv file."
        )
    columns = [spectrum.wavelength, spectrum["I"]]
    if polarized:
        # Other programs need all six columns. The label says which nulls are only padding.
        zeros = np.zeros(len(spectrum))
        columns += [spectrum.channels.get(key, zeros) for key in (spectrum.stokes, *NULLS)]
    columns += errors
    header = f"*** {make_label(spectrum)}\n{len(spectrum):7d} {len(columns) - 1}\n"
    return header + _rows("%12.7f" + " %14.7e" * (len(columns) - 1) + "\n", columns)
