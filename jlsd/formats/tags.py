"""Facts kept as ``key:value`` words in the title line of a Donati file, which others ignore."""

import re
from collections.abc import Iterable, Mapping
from urllib.parse import quote, unquote

from jlsd.formats.container import check_version

# Spreadsheets may part the words by commas or semicolons, and give numbers a decimal comma.
_TAG = re.compile(r"""([\w-]+):([^\s,;|"]+(?:,\d+)?)""")


def format_tags(kind: str, version: int, tags: Mapping[str, object]) -> str:
    """One line of ASCII. Values are percent-encoded, so none holds a space or an equals sign."""
    words = [
        f"{key}:{quote(str(value), safe='+/', errors='surrogatepass')}"
        for key, value in tags.items()
        if value not in (None, "")
    ]
    return " ".join([f"jlsd-{kind}:{version}", *words])


def parse_tags(name: str, header: Iterable[str], kind: str, supported: int) -> dict[str, str]:
    """The tags in the header of the file ``name``; none unless jlsd wrote them."""
    for line in header:
        start = line.find(f"jlsd-{kind}:")
        if start >= 0:
            tags = dict(_TAG.findall(line, start))
            version = tags.get(f"jlsd-{kind}", "")
            found = int(version) if re.fullmatch("[0-9]{1,9}", version) else version
            check_version(name, kind, found, supported)
            return {key: unquote(value, errors="surrogatepass") for key, value in tags.items()}
    return {}
