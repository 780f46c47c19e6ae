"""Write a file whole or not at all."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from jlsd.records import JlsdError

PARTIAL_SUFFIX = ".jlsd-partial"


class WriteError(JlsdError):
    """An output could not be written, whatever the input was."""


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Yield a binary file that takes the name ``path`` only once it is complete."""
    target = Path(path)
    try:
        if target.exists() and not target.is_file():
            # A pipe or a device such as /dev/stdout must be written to, never replaced.
            with open(target, "wb") as stream:
                yield stream
            return
        target = Path(os.path.realpath(target))
        partial = target.with_name(f".{os.urandom(8).hex()}{PARTIAL_SUFFIX}")
        try:
            with open(partial, "wb") as stream:
                yield stream
            os.replace(partial, target)
        finally:
            with suppress(OSError):
                partial.unlink()
    except OSError as error:
        raise WriteError(
            f"{path}: cannot be written ({error.strerror or error}); "
            "name a file in a folder that exists, is writable and has free space."
        ) from None
