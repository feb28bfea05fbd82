"""The package's error and warning, and the wording that its messages share."""

import warnings
from collections.abc import Collection, Sequence
from pathlib import Path
from sys import _getframe
from typing import Any

_PACKAGE = str(Path(__file__).parent)


class InputError(ValueError):
    """Bad input. The message names the cause and the fix."""


class TooLarge(InputError):
    """A fit that the memory on offer cannot hold."""


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a fit. `selection` holds the values of K that had finished, or is None."""

    def __init__(self, selection: Any) -> None:
        super().__init__()
        self.selection = selection


class MdsbmWarning(UserWarning):
    """Something about the data or a fit that changes how the result should be read."""


class Notice(MdsbmWarning):
    """Said before a fit starts, so a command must show it at once."""


def warn(message: str, kind: type[MdsbmWarning] = MdsbmWarning) -> None:
    """Issue an `MdsbmWarning` that points at the first caller outside the package."""
    frame, level = _getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, kind, stacklevel=level)


def require_choice(name: str, value: object, choices: Collection[str]) -> None:
    """Refuse an option value that is not one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(repr(choice) for choice in choices)
        raise InputError(f"Unknown {name} {value!r}. Use one of {listed}.")


def some(names: Sequence[str], limit: int = 10) -> str:
    """List names, cutting a long list short.

    >>> some(["a", "b", "c"], limit=2)
    'a, b and 1 more'
    """
    rest = f" and {len(names) - limit:,} more" if len(names) > limit else ""
    return ", ".join(names[:limit]) + rest


def count(number: int, noun: str) -> str:
    """A number with its noun.

    >>> count(1, "node"), count(1200, "node")
    ('1 node', '1,200 nodes')
    """
    return f"{number:,} {noun}" + ("" if number == 1 else "s")


def in_bytes(n_bytes: float) -> str:
    """A number of bytes for people.

    >>> in_bytes(2_500_000)
    '2.5 MB'
    """
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if n_bytes < 1000:
            return f"{n_bytes:.3g} {unit}"
        n_bytes /= 1000
    return f"{n_bytes:,.0f} PB"


def printable(text: str) -> str:
    """Text with control characters spelled out, so that a name cannot drive a terminal."""
    return "".join(repr(c)[1:-1] if c < " " or "\x7f" <= c <= "\x9f" else c for c in text)
