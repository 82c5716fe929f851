"""An option that has no effect is reported, since whoever gave it expected one."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from slores_ooc.errors import SloresWarning
from slores_ooc.option import flag

_shared: ContextVar[frozenset[str]] = ContextVar("shared", default=frozenset())


def report_unused(option: str, reason: str) -> None:
    if option not in _shared.get():
        warnings.warn(f"{flag(option)} has no effect: {reason}.", SloresWarning, stacklevel=3)


@contextmanager
def shared_by_commands(options: Iterable[str]) -> Iterator[None]:
    """These options were set for all the commands of a job, so it is no surprise if some have no use for them."""
    token = _shared.set(frozenset(options))
    try:
        yield
    finally:
        _shared.reset(token)
