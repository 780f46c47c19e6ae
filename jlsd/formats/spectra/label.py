"""The line in which jlsd's own spectrum files state what their columns cannot.

It is made of ``key=value`` words without commas or quotes, so that it survives a spreadsheet.
"""

import re
from typing import Any
from urllib.parse import quote, unquote

from jlsd.formats.container import check_version
from jlsd.formats.spectra.draft import UNNAMED, Draft
from jlsd.records import JlsdError, Observation, Spectrum
from jlsd.records.observation import POLARIZATIONS

VERSION = 1
MARK = "jlsd-spectrum"

_TEXTS = ("object", "instrument", "time_kind", "frame")
_NUMBERS = ("time", "barycentric_correction")


def make_label(spectrum: Spectrum) -> str:
    facts = {
        "version": VERSION,
        "rows": len(spectrum),
        "channels": "+".join(spectrum.channels),
        "unit": "nm",
        "medium": spectrum.medium,
        "normalized": {True: "yes", False: "no", None: None}[spectrum.normalized],
        **{key: getattr(spectrum.observation, key) for key in (*_NUMBERS, *_TEXTS)},
    }
    words = (
        f"{key}={quote(str(value), safe='+', errors='replace')}"
        for key, value in facts.items()
        if value is not None
    )
    return " ".join([MARK, *words])


def read_label(name: str, text: str) -> dict[str, str] | None:
    """The facts in the label, if ``text`` holds one."""
    if not (line := re.search(rf"{MARK}\W+version=.*", text)):
        return None
    facts = {key: unquote(value) for key, value in re.findall(r"(\w+)=([\w%+.~-]+)", line[0])}
    version = facts.get("version", "")
    check_version(name, "spectrum", int(version[:9]) if version.isdecimal() else version, VERSION)
    return facts


def apply_label(draft: Draft, facts: dict[str, str]) -> None:
    try:
        known: dict[str, Any] = {key: float(facts[key]) for key in _NUMBERS if key in facts}
    except ValueError as error:
        raise JlsdError(f"its {MARK} line is damaged ({error}); correct or delete it.") from None
    known |= {key: facts.get(key) for key in _TEXTS}
    draft.observation = Observation(**known)
    draft.unit = draft.unit or facts.get("unit")
    draft.usual_medium = None
    draft.medium = facts.get("medium") if facts.get("medium") in ("air", "vacuum") else None
    draft.normalized = {"yes": True, "no": False}.get(facts.get("normalized", ""))
    channels = facts.get("channels", "").split("+")
    draft.stokes = next((key for key in POLARIZATIONS if key in channels), None)
    for key in [key for key in draft.channels if key not in (*channels, "I")]:
        if not ((key == UNNAMED and draft.stokes) or draft.channels[key].any()):
            del draft.channels[key]
            draft.sigma.pop(key, None)
