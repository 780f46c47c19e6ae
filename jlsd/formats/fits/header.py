"""The cards of a FITS header, found by searching its text. A malformed card upsets no other."""

import math
import re
from collections.abc import Iterable, Mapping
from functools import cached_property
from numbers import Real

import numpy as np

from jlsd.formats.files.numbers import parse_number

CARD = 80
_STRING = re.compile(r"\s*'((?:[^']|'')*)'")


def _start(key: str) -> str:
    return f"HIERARCH {key}" if " " in key or len(key) > 8 else key


class Header:
    """The cards of one HDU. Keys are upper case, and without the word HIERARCH."""

    def __init__(self, text: str) -> None:
        self._text, self._bytes = text, text.encode("latin-1", "replace")

    @classmethod
    def of(cls, keywords: Mapping[str, object]) -> "Header":
        """A header that holds the numbers and text of a mapping."""
        cards = []
        for key, value in keywords.items():
            if isinstance(value, str | Real):
                name = str(key).upper().removeprefix("HIERARCH ")
                quoted = str(value).replace("'", "''")
                card = f"{_start(name)} = '{quoted}"[: CARD - 1] + "'"
                cards.append(card.ljust(CARD))
        return cls("".join(cards))

    @classmethod
    def of_lines(cls, text: str) -> "Header":
        """A header that was saved as text, with a card to a line."""
        return cls("".join(line[:CARD].ljust(CARD) for line in text.split("\n")))

    @classmethod
    def joined(cls, headers: Iterable["Header"]) -> "Header":
        """The cards of several, of which the earlier ones win."""
        distinct = list(dict.fromkeys(headers))
        if len(distinct) == 1:
            return distinct[0]
        return cls("".join(header._text for header in distinct))

    def _cards(self, start: str) -> list[str]:
        """Those that start so. One comparison of a few bytes in every card finds the candidates."""
        wanted, cards = start.encode("latin-1", "replace"), len(self._bytes) // CARD
        if not (cards and 0 < len(wanted) <= CARD):
            return []
        size = min(1 << len(wanted).bit_length() - 1, 8)
        column = np.ndarray((cards,), f"<u{size}", self._bytes, len(wanted) - size, (CARD,))
        (rows,) = (column == int.from_bytes(wanted[-size:], "little")).nonzero()
        places = (CARD * row for row in rows.tolist())
        return [self._continued(at) for at in places if self._text.startswith(start, at)]

    @cached_property
    def _places(self) -> dict[str, int]:
        """Of the first card with each key, but for the HIERARCH ones, which may be thousands."""
        starts = np.ndarray((len(self._bytes) // CARD,), "<u8", self._bytes, 0, (CARD,))
        (rows,) = (starts != int.from_bytes(b"HIERARCH", "little")).nonzero()
        places = {}
        for at in (CARD * rows[::-1]).tolist():
            if (equals := self._text.find("=", at, at + CARD)) > 0:
                places[self._text[at:equals].rstrip()] = at
        return places

    def _continued(self, at: int) -> str:
        """A card, with a long string put together from the CONTINUE cards that follow it."""
        card = self._text[at : at + CARD]
        while self._text.startswith("CONTINUE", at := at + CARD):
            opened = _STRING.match(card, card.find("=") + 1)
            more = _STRING.match(self._text, at + 8, at + CARD)
            if not (opened and more and opened[1].rstrip().endswith("&")):
                break
            start = card[: opened.start(1)] + opened[1].rstrip()[:-1]
            card = start + self._text[more.start(1) : at + CARD]
        return card

    def starting(self, prefix: str) -> dict[str, str]:
        """What follows the "=" in each card whose key starts with ``prefix``, by key."""
        cards = self._cards(_start(prefix))
        pairs = (card.removeprefix("HIERARCH ").partition("=") for card in cards)
        return {key.strip(): rest for key, equals, rest in pairs if equals}

    def _rest(self, key: str) -> str:
        start = _start(key)
        if start == key:
            at = self._places.get(key)
            return "" if at is None else self._continued(at).partition("=")[2]
        for card in self._cards(start):
            rest = card[len(start) :].lstrip()
            if rest.startswith("="):
                return rest[1:]
        return ""

    def text(self, *keys: str) -> str:
        """The value of the first of these keys that has one, as text; else ""."""
        for key in keys:
            if (rest := self._rest(key)) and (text := card_text(rest)):
                return text
        return ""

    def spaced_text(self, key: str) -> str:
        """A string with the blanks at its ends."""
        quoted = _STRING.match(self._rest(key))
        return quoted[1].replace("''", "'") if quoted else ""

    def number(self, *keys: str) -> float | None:
        """The value of the first of these keys that holds a finite number; else None."""
        for key in keys:
            if (rest := self._rest(key)) and (number := card_number(rest)) is not None:
                return number
        return None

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
    text = card_text(rest)
    # In a header, a comma parts the items of a list.
    number = math.nan if "," in text else parse_number(text)
    return number if math.isfinite(number) else None
