"""Find and load the compiled library, unless ``JLSD_KERNEL`` says otherwise."""

import ctypes
import os
from collections.abc import Callable
from functools import cache
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np

from jlsd.records import Fatal

INTERFACE = 5
"""kInterface of exports.h. A checkout's library can be older than its Python."""

REBUILD = "install jlsd again, with a C++17 compiler at hand"


class _Array:
    """An argument type. The library reads plain, aligned arrays, so any other is copied."""

    def __init__(self, dtype: type, is_written: bool = False) -> None:
        self._dtype, self._is_written = dtype, is_written

    def from_param(self, given: np.ndarray) -> object:
        array: np.ndarray = np.ascontiguousarray(given, self._dtype)
        if not array.flags.aligned:
            array = array.copy()
        is_writable = array.flags.writeable
        if self._is_written and not (array is given and is_writable):
            raise TypeError("The library cannot write to this array.")
        # Either keeps the array alive. The first is far quicker, and a spectrum needs hundreds.
        if is_writable and array.size:
            return ctypes.byref(ctypes.c_char.from_buffer(array.data))
        return array.ctypes.data_as(ctypes.c_void_p)


DOUBLES, INTEGERS = _Array(np.float64), _Array(np.int64)
RESULT, INTEGER_RESULT = _Array(np.float64, True), _Array(np.int64, True)


class Loaded(NamedTuple):
    """The library; or None and why, with ``unfit`` if there is one that cannot be used."""

    library: ctypes.CDLL | None
    reason: str = ""
    unfit: bool = False


def forced() -> str | None:
    """The kernel that the environment asks for, if any."""
    asked = os.environ.get("JLSD_KERNEL", "").strip().lower()
    if asked not in ("", "native", "xla"):
        raise Fatal(f"JLSD_KERNEL is {asked!r}; set it to native or xla, or unset it.")
    return asked or None


def load() -> Loaded:
    if forced() == "xla":
        return Loaded(None, "JLSD_KERNEL asks for it")
    return _from_disk()


def function(name: str, result: type | None, *arguments: object) -> Callable[..., Any] | None:
    """One of the library's functions, with its C types; None if the library is not in use."""
    library = load().library
    return _typed(library, name, result, arguments) if library else None


@cache
def _typed(
    library: ctypes.CDLL, name: str, result: type | None, arguments: tuple
) -> Callable[..., Any]:
    return ctypes.CFUNCTYPE(result, *arguments)((name, library))


@cache
def _from_disk() -> Loaded:
    spec = find_spec("jlsd.native.compiled")
    if spec is None or spec.origin is None:
        return Loaded(None, f"the native kernel was not built; to have it, {REBUILD}")
    try:
        library = ctypes.CDLL(spec.origin)
        interface = library.jlsd_interface()
    except (OSError, AttributeError) as error:
        return Loaded(None, f"the native kernel does not load ({error}); {REBUILD}", True)
    if interface != INTERFACE:
        return Loaded(None, f"the native kernel is of another version of jlsd; {REBUILD}", True)
    library.jlsd_instructions.restype = ctypes.c_char_p
    return Loaded(library)
