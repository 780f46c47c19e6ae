"""Checks that an output can be written and would destroy nothing, made before any work."""

import os
from collections.abc import Iterable

from jlsd.records import JlsdError


def kind_held(path: str) -> str | None:
    """What a file holds, like "spectrum" or "mask"; None if that cannot be told."""
    if not os.path.isfile(path):
        return None
    from jlsd.formats.identify import identify
    from jlsd.formats.source import open_source

    try:
        return identify(open_source(path))
    except JlsdError:
        return None


def check_outputs(outputs: Iterable[tuple[str | None, str]], inputs: Iterable[object]) -> None:
    """``outputs`` pairs each path with the kind of file that goes there, or "picture"."""
    taken = {os.path.realpath(str(path)): "an input" for path in inputs if path}
    for path, kind in outputs:
        if not path:
            continue
        real = os.path.realpath(path)
        if real in taken:
            raise JlsdError(f"{path}: is also {taken[real]}; give the output a name of its own.")
        taken[real] = "another output"
        if os.path.isdir(real) or not os.path.isdir(os.path.dirname(real)):
            raise JlsdError(f"{path}: cannot be written; name a file in a folder that exists.")
        if kind == "picture":
            from jlsd.plots.canvas import picture_format

            picture_format(path)
        elif (held := kind_held(path)) not in (None, kind):
            raise JlsdError(
                f"{path}: holds a {held}, which a {kind} would replace; name another file, "
                "or delete that one first."
            )
