"""The files that lie beside spectra in a folder."""

import os
import re
from pathlib import Path

from jlsd.formats.fits import Header
from jlsd.formats.source import peek
from jlsd.formats.spectra.harps import find_blaze
from jlsd.formats.spectra.sidecar import find_sidecar, is_file

# ESPRESSO's S2D_BLAZE files are spectra, so the case of "blaze" matters.
_BY_PRODUCT = re.compile(
    r"(_(blaze|flat|wave|(ccf|bis)_\w+?)_[AB]|_CCF_\w*[AB]|_INT_GUIDE|^\d{6,}v)\.fits$"
)
_LONGEST_HEADER = 1_000_000


def companions(path: str | os.PathLike[str]) -> list[Path]:
    """The log or blaze file that reading this spectrum would use. It never raises."""
    path = Path(path)
    start = peek(path, 2880)
    if not start.startswith(b"SIMPLE  ="):
        found = find_sidecar(path)
    elif Header(start.decode("latin-1")).number("NAXIS") == 2:
        found = find_blaze(path, Header(peek(path, _LONGEST_HEADER).decode("latin-1")))
    else:
        found = None
    return [found] if found else []


def is_companion(path: str | os.PathLike[str]) -> bool:
    """Whether a file is a pipeline's log, calibration or by-product rather than a spectrum."""
    path = Path(path)
    name = path.name.removesuffix(".gz")
    if not name.endswith(".out"):
        return _BY_PRODUCT.search(name) is not None
    stem = name.removesuffix(".out")
    spectra = (f"{stem}{kind}.s{end}" for kind in ("", "n", "u") for end in ("", ".gz"))
    if any(is_file(path.with_name(other)) for other in spectra):
        return True
    return re.search(rb"Julian date|Order #|Bias file", peek(path, 65536)) is not None
