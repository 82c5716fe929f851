"""What the checks of a data set find. A finding is a warning that also becomes part of the result."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypedDict

from slores_ooc.errors import SloresWarning


class Finding(TypedDict):
    """One reason to doubt a result. docs/new-data.md lists the kinds. It never holds a sample's ID."""

    kind: str
    #: How many features, samples or groups it concerns; None if it concerns the data as a whole.
    count: int | None
    message: str


_collectors: ContextVar[tuple[list[Finding], ...]] = ContextVar("collectors", default=())


def report(kind: str, message: str, count: int | None = None) -> None:
    """Warn, and add the finding to every result that is being collected."""
    warning = SloresWarning(message)
    for found in _collectors.get():
        found.append(Finding(kind=kind, count=None if count is None else int(count), message=str(warning)))
    warnings.warn(warning, stacklevel=3)


@contextmanager
def collected() -> Iterator[list[Finding]]:
    """A list that receives what this thread reports while the block runs."""
    found: list[Finding] = []
    token = _collectors.set((*_collectors.get(), found))
    try:
        yield found
    finally:
        _collectors.reset(token)
