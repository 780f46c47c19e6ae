"""Tell from its content which kind of thing a file holds."""

import re

import numpy as np

from jlsd.formats.fits import read_hdus
from jlsd.formats.masks import vald
from jlsd.formats.masks.names import find_columns
from jlsd.formats.source import Source
from jlsd.formats.spectra.columns import Column, roles_by_name
from jlsd.formats.spectra.table import column_names
from jlsd.formats.spectra.text import looks_like_mask, looks_like_profile
from jlsd.formats.text import TextTable, read_table

_OWN_KIND = re.compile(r"jlsd-([a-z]+):\d|JLSDFILE: '?([a-z ]+)")
_LIST_OF_FILES = re.compile(r"(?im)^(file|profile)[,;\t ].*\b(time|[bhm]?jd|bz)\b")
_START = 20_000


def identify(source: Source) -> str:
    """The kind that a jlsd file states; or else "spectrum", "mask", "profile" or "table"."""
    if source.is_fits:
        hdus = read_hdus(source)
        if kind := next(filter(None, (hdu.header.text("JLSDFILE") for hdu in hdus[:2])), None):
            return kind
        kinds = [_by_names(column_names(hdu)) for hdu in hdus if hdu.is_table]
        if "spectrum" in kinds or not kinds or any(hdu.shape for hdu in hdus):
            return "spectrum"
        return kinds[0] or "table"
    start = source.data[:_START].decode(errors="replace")
    if own := _OWN_KIND.search(start):
        return own[1] or own[2].strip()
    if vald.recognises(source):
        return "mask"
    if _LIST_OF_FILES.search(start):
        return "table"
    table = read_table(source, labels=True)
    return _by_names(list(table.names)) or _by_values(table)


def _by_names(names: list[str]) -> str | None:
    if find_columns(names):
        return "mask"
    return "spectrum" if roles_by_name([Column(np.empty(0), name) for name in names]) else None


def _by_values(table: TextTable) -> str:
    if 1 in table.labels or looks_like_mask(table.columns):
        return "mask"
    if table.labels:
        return "table"
    if looks_like_profile(table.columns):
        return "profile"
    # Pixels are evenly spaced, and lines are not.
    steps = np.diff(table.columns[0, np.isfinite(table.columns[0])])
    uneven = np.abs(np.diff(steps)) > 0.5 * np.abs(steps[1:])
    return "mask" if 2 * np.count_nonzero(uneven) > uneven.size else "spectrum"
