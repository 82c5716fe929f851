"""Messages name a source as the user did, even while it is read from a temporary copy."""

from collections.abc import Iterator
from contextlib import contextmanager

_shown: dict[str, str] = {}


@contextmanager
def alias(copy: str, shown: str) -> Iterator[None]:
    """`copy` is the start of a path that no other message holds."""
    _shown[copy] = shown
    try:
        yield
    finally:
        del _shown[copy]


def renamed(text: str) -> str:
    for copy, shown in list(_shown.items()):
        text = text.replace(copy, shown)
    return text
