"""jlsd's error and warning, and the size limits that it enforces."""

import warnings
from collections.abc import Collection, Iterable

MAX_PIXELS = 20_000_000
MAX_LINES = 1_000_000
MAX_UNKNOWNS = 10_000


class JlsdError(ValueError):
    """Input that cannot be used. The message names the cause and the cure."""


class JlsdWarning(UserWarning):
    """Something was guessed or dropped that may change the result."""


def announce(messages: Iterable[str], depth: int = 1) -> None:
    """Warn the caller of the public function that is ``depth`` calls above this one."""
    for message in messages:
        warnings.warn(message, JlsdWarning, stacklevel=depth + 2)


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise JlsdError(f"{name} cannot be {value!r}; choose from {', '.join(choices)}.")


def check_limit(what: str, count: int, limit: int, cure: str) -> None:
    if count > limit:
        raise JlsdError(f"{count:,} {what} are more than the limit of {limit:,}; {cure}.")
