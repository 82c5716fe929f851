"""Messages show people's IDs to whoever runs a command. The record of the run, which is handed on, does not."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

_WITHHELD = "(IDs withheld)"
_mentions: list[set[str]] = []


def personal(text: str) -> str:
    """Mark a part of a message that lists sample IDs."""
    for mentioned in _mentions:
        mentioned.add(text)
    return text


@contextmanager
def withholding() -> Iterator[Callable[[str], str]]:
    """A function that takes out of a message what was marked `personal` while the block runs."""
    mentioned: set[str] = set()

    def without_ids(message: str) -> str:
        for text in sorted(filter(None, mentioned), key=len, reverse=True):
            message = message.replace(text, _WITHHELD)
        return message

    _mentions.append(mentioned)
    try:
        yield without_ids
    finally:
        _mentions.pop()
