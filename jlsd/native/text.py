"""Parse rows of plain numbers with the compiled library."""

import re
from ctypes import c_bool, c_char, c_int64, c_void_p

import numpy as np

from jlsd.native.library import INTEGERS, RESULT, function
from jlsd.records import Floats

_NUMBER = re.compile(rb"( *[-+]?\d+)(\.\d*)?([eEdD][-+]\d\d)?")
_ROW_END = re.compile(rb" *\r?\n")


def read_plain(data: bytes, offset: int, width: int, delimiter: str | None) -> Floats | None:
    """(width, rows), if the library is there and each line from ``offset`` on is such a row."""
    count_lines = function("jlsd_count_lines", c_int64, c_void_p, c_int64)
    read_rows = function(
        "jlsd_read_rows", c_bool, c_void_p, c_int64, c_char, RESULT, c_int64, c_int64
    )
    size = _end_of_text(data) - offset
    if not (count_lines and read_rows and offset >= 0 and size > 0 and width > 0):
        return None
    # The NUL that the parser relies on ends every bytes object.
    text = np.frombuffer(data, np.uint8).ctypes.data + offset
    rows = count_lines(text, size)
    if rows * width > size:
        return None
    columns = np.empty((width, rows))
    mark = delimiter.encode() if delimiter else b"\0"
    return columns if read_rows(text, size, mark, columns, width, rows) else None


def read_fixed(data: bytes, offset: int, width: int) -> Floats | None:
    """(width, rows), if the library is there and all rows from ``offset`` are laid out alike.

    It is twice as fast as ``read_plain``, and also reads numbers that touch.
    """
    types = (c_void_p, c_int64, INTEGERS, RESULT, c_int64, c_int64)
    native = function("jlsd_read_fixed", c_bool, *types)
    if offset < 8:
        data, offset = bytes(8) + data, offset + 8  # it reads whole words that end on a number
    # Where each number starts, and where its integer part, fraction and exponent end.
    places, at = np.empty((width, 4), np.int64), offset
    for place in places:
        if not (found := _NUMBER.match(data, at)):
            return None
        place[:], at = (at, found.end(1), max(found.end(1), found.end(2)), found.end()), found.end()
    if not (native and (end := _ROW_END.match(data, at))):
        return None
    length, stop = end.end() - offset, _end_of_text(data)
    if not data.startswith(end[0], stop):
        data = data[:stop] + end[0]
    rows, rest = divmod(stop + len(end[0]) - offset, length)
    text, columns = np.frombuffer(data, np.uint8).ctypes.data + offset, np.empty((width, rows))
    is_read = not rest and native(text, length, places - offset, columns, width, rows)
    return columns if is_read else None


def _end_of_text(data: bytes) -> int:
    tail = data[-4096:]
    return len(data) - len(tail) + len(tail.rstrip())
