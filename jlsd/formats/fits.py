"""FITS input.

``open_fits`` gives astropy's own HDU list, with its failures turned into JlsdError.
``read_hdus`` is for spectra, whose headers run to thousands of cards of which a few are wanted:
it finds cards by searching the bytes, is not upset by others that are malformed, and imports
astropy only for tables and tile-compressed images.
"""

import io
import math
import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from jlsd.formats.source import MAX_BYTES, Source
from jlsd.records import JlsdError
from jlsd.records.units import Floats

_BLOCK, _CARD = 2880, 80
_TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
_STRING = re.compile(r"\s*'((?:[^']|'')*)'")
# Warning filters belong to the whole process, so threads take turns at changing them.
_FILTERS = threading.RLock()


def _start(key: str) -> str:
    return f"HIERARCH {key}" if " " in key or len(key) > 8 else key


class Header:
    """The cards of one HDU. Keys are upper case, and without the word HIERARCH."""

    def __init__(self, text: str) -> None:
        self._text = text

    @classmethod
    def of(cls, keywords: Any) -> "Header":
        """A header that holds the numbers and text of a mapping."""
        cards = []
        for key, value in keywords.items():
            if isinstance(value, str | Real):
                name = str(key).upper().removeprefix("HIERARCH ")
                quoted = str(value).replace("'", "''")
                card = f"{_start(name)} = '{quoted}"[: _CARD - 1] + "'"
                cards.append(card.ljust(_CARD))
        return cls("".join(cards))

    def _cards(self, start: str) -> Iterator[str]:
        at = self._text.find(start)
        while at >= 0:
            if at % _CARD == 0:
                yield self._text[at : at + _CARD]
            at = self._text.find(start, at + 1)

    def starting(self, prefix: str) -> dict[str, str]:
        """What follows the "=" in each card whose key starts with ``prefix``, by key."""
        cards = self._cards(_start(prefix))
        pairs = (card.removeprefix("HIERARCH ").partition("=") for card in cards)
        return {key.strip(): rest for key, equals, rest in pairs if equals}

    def _rest(self, key: str) -> str:
        start = _start(key)
        for card in self._cards(start):
            rest = card[len(start) :].lstrip()
            if rest.startswith("="):
                return rest[1:]
        return ""

    def text(self, *keys: str) -> str:
        """The value of the first of these keys that has one, as text; else ""."""
        return next(filter(None, (card_text(self._rest(key)) for key in keys)), "")

    def number(self, *keys: str) -> float | None:
        """The value of the first of these keys that holds a finite number; else None."""
        numbers = (card_number(self._rest(key)) for key in keys)
        return next((number for number in numbers if number is not None), None)

    def remark(self, key: str) -> str:
        """The comment beside a key's value."""
        return _STRING.sub("", self._rest(key), count=1).partition("/")[2].strip()

    @property
    def comments(self) -> str:
        """The COMMENT cards, one a line."""
        return "\n".join(card[8:].rstrip() for card in self._cards("COMMENT "))


def card_text(rest: str) -> str:
    quoted = _STRING.match(rest)
    return (quoted[1].replace("''", "'") if quoted else rest.partition("/")[0]).strip()


def card_number(rest: str) -> float | None:
    try:
        number = float(card_text(rest).upper().replace("D", "E"))
    except ValueError:
        return None
    return number if math.isfinite(number) else None


@dataclass(frozen=True, eq=False)
class Hdu:
    """One header and its data, which are decoded only when asked for."""

    source: Source
    index: int
    header: Header
    offset: int

    @cached_property
    def name(self) -> str:
        """EXTNAME, in upper case."""
        return self.header.text("EXTNAME").upper()

    @cached_property
    def _tiled(self) -> bool:
        return self.index > 0 and self.header.text("ZIMAGE") == "T"

    @cached_property
    def is_table(self) -> bool:
        return self.index > 0 and "TABLE" in self.header.text("XTENSION") and not self._tiled

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """Of the image, in NumPy's order; () for a table or an HDU without data."""
        if self.is_table:
            return ()
        axes = _axes(self.source, self.header, "ZNAXIS" if self._tiled else "NAXIS")
        return axes[::-1] if all(axes) else ()

    def image(self, rows: Any = ...) -> Floats:
        """The image, or the part that the index ``rows`` picks, scaled and as float64."""
        if not self.shape:
            raise self.source.error(f"HDU {self.index} holds no image; fetch the file again.")
        if self._tiled:
            with open_fits(self.source) as hdus:
                return np.array(hdus[self.index].data[rows], dtype=np.float64)
        kind = np.dtype(_TYPES[int(self.header.number("BITPIX") or 0)])
        stored = np.frombuffer(self.source.data, kind, math.prod(self.shape), self.offset)
        stored = stored.reshape(self.shape)[rows]
        with np.errstate(all="ignore"):
            values = stored.astype(np.float64)
            if kind.kind != "f" and (blank := self.header.number("BLANK")) is not None:
                values[stored == blank] = np.nan
            scale, zero = self.header.number("BSCALE") or 1, self.header.number("BZERO") or 0
            return values if (scale, zero) == (1, 0) else values * scale + zero

    def columns(self) -> dict[str, Floats]:
        """A table's numeric columns as float64, by name, in the file's order."""
        with open_fits(self.source) as hdus:
            data = hdus[self.index].data
            found = {name: data[name] for name in data.names}
            for name, values in found.items():
                if values.dtype.kind == "O" and len(values):
                    found[name] = np.concatenate(list(values))
            return {
                name: np.array(values, dtype=np.float64)
                for name, values in found.items()
                if values.dtype.kind in "fiub"
            }


def joined(hdus: list[Hdu]) -> Header:
    """The cards of several HDUs as one header, in which the earlier ones win."""
    return Header("".join(hdu.header._text for hdu in hdus))


def _count(source: Source, header: Header, key: str, default: int | None = None) -> int:
    number = header.number(key)
    if number is None and default is not None:
        return default
    if number is None or number < 0 or number % 1:
        raise source.error(f"the FITS header has no usable {key}; fetch the file again.")
    return int(number)


def _axes(source: Source, header: Header, key: str) -> tuple[int, ...]:
    count = _count(source, header, key)
    if count > 32:
        raise source.error(f"the FITS header has {key} = {count}; fetch the file again.")
    return tuple(_count(source, header, f"{key}{axis + 1}") for axis in range(count))


def _truncated(source: Source) -> JlsdError:
    return source.error(
        f"the FITS file is truncated at {len(source.data):,} bytes; fetch it again."
    )


def _check_counts(hdu: Hdu, axes: tuple[int, ...]) -> None:
    """Astropy allocates whatever a header asks for, so a wrong count must not reach it."""
    source, header = hdu.source, hdu.header
    wrong = {
        "TFIELDS": _count(source, header, "TFIELDS", 0) > 999,
        "GCOUNT": hdu.index > 0 and _count(source, header, "GCOUNT", 1) > 1,
        "NAXIS": max((*axes, math.prod(hdu.shape))) > MAX_BYTES // 8,
    }
    for key in filter(wrong.get, wrong):
        raise source.error(f"HDU {hdu.index} has an impossible {key}; fetch the file again.")


def read_hdus(source: Source) -> list[Hdu]:
    """Every HDU of a FITS file, after checking that none is cut short."""
    data, at = source.data, 0
    hdus: list[Hdu] = []
    while at < len(data) and (at == 0 or b"XTENSION".startswith(data[at : at + 8])):
        end = data.find(b"END     ", at)
        while end >= 0 and end % _CARD:
            end = data.find(b"END     ", end + 1)
        if end < 0:
            raise _truncated(source)
        header = Header(data[at:end].decode("latin-1"))
        at = (end // _BLOCK + 1) * _BLOCK
        bits = header.number("BITPIX")
        if bits is None or bits not in _TYPES:
            raise source.error("the FITS header has no usable BITPIX; fetch the file again.")
        axes = _axes(source, header, "NAXIS")
        heap = _count(source, header, "PCOUNT", 0) if hdus else 0
        size = abs(int(bits)) // 8 * (math.prod(axes) + heap) if axes else 0
        if at + size > len(data):
            raise _truncated(source)
        hdus.append(hdu := Hdu(source, len(hdus), header, at))
        _check_counts(hdu, axes)
        at += -(-size // _BLOCK) * _BLOCK
    return hdus


def may_lack_hdus(hdus: list[Hdu]) -> bool:
    """Whether the file ends within a block, or has fewer extensions than its header counts."""
    counted = hdus[0].header.number("NEXTEND") or 0
    return len(hdus[0].source.data) % _BLOCK > 0 or counted >= len(hdus)


@contextmanager
def astropy_errors(source: Source, kind: str) -> Iterator[None]:
    """Silence astropy's warnings, and report whatever it raises as a damaged ``kind`` file."""
    with _FILTERS, warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.filterwarnings("ignore", module="astropy")
        try:
            yield
        except (JlsdError, MemoryError):
            raise
        except Exception as error:
            cause = " ".join(str(error).split())[:200] or type(error).__name__
            raise source.error(
                f"the {kind} file is damaged ({cause}); fetch or write it again."
            ) from None


@contextmanager
def open_fits(source: Source) -> Iterator[Any]:
    """Yield an astropy HDUList of a file that is not truncated.

    Astropy parses lazily, so take all that you need inside the ``with`` block: any exception
    there, such as a missing key or an unparsable card, becomes a JlsdError naming the file.
    """
    from astropy.io import fits

    read_hdus(source)
    with astropy_errors(source, "FITS"), fits.open(io.BytesIO(source.data)) as hdus:
        yield hdus
