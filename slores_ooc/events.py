"""Progress as a stream of small events. The library emits them; the command line shows them.

With no listener, notes go to the logger "slores_ooc".
"""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

from slores_ooc.aliases import renamed
from slores_ooc.spelling import for_the_caller


@dataclass(frozen=True)
class Progress:
    """`done` of `total` steps of a stage are finished; the total is None while unknown."""

    stage: str
    done: int
    total: int | None


@dataclass(frozen=True)
class Note:
    """Something worth one line: a decision taken, or a count of what was left out."""

    text: str
    #: It says how the user's input was understood, which Python users should see without asking.
    about_input: bool = False


@dataclass(frozen=True)
class Compiling:
    """A kernel was not in the cache and is being compiled."""


Event = Progress | Note | Compiling
_listeners: list[Callable[[Event], None]] = []


def emit(event: Event) -> None:
    if isinstance(event, Note):
        event = replace(event, text=for_the_caller(renamed(event.text)))
    if isinstance(event, Note) and not _listeners:
        logging.getLogger("slores_ooc").log(logging.WARNING if event.about_input else logging.INFO, event.text)
    for listener in _listeners:
        listener(event)


@contextmanager
def listening(listener: Callable[[Event], None]) -> Iterator[None]:
    """Send the events of every thread to `listener` while the block runs."""
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)
