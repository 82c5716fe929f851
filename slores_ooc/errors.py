"""The errors and warnings that users see. Each message names the file, the place and the remedy."""

import importlib
from types import ModuleType

from slores_ooc.aliases import renamed
from slores_ooc.spelling import for_the_caller


class _Message(Exception):
    """Text for the user. It is spelled for the caller only when it is read, since a worker may have raised it."""

    def __init__(self, *parts: object) -> None:
        super().__init__(*(renamed(part) if isinstance(part, str) else part for part in parts))

    def __str__(self) -> str:
        return for_the_caller(super().__str__())

    def __repr__(self) -> str:
        return f"{type(self).__name__}({str(self)!r})"


class SloresError(_Message):
    """Base of every error that this package raises on purpose."""


class InputError(SloresError, ValueError):
    """The data or an option cannot be used as given."""


class BudgetError(InputError):
    """The memory budget is too small to start."""


class OtherDataError(InputError):
    """A model is to be verified, but the data, the labels or a side input are not those that it was fitted on."""


class FileError(SloresError, OSError):
    """A file or store is missing, damaged or in the way."""


class RunError(SloresError, OSError):
    """The input is fine but the machine, the network or the cluster failed; running again may succeed."""


class MissingExtraError(InputError, ImportError):
    """An optional dependency is not installed."""


class SloresWarning(_Message, UserWarning):
    """A result needs attention: part of a path is not certified, or samples were left out."""


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"{purpose} needs {module.partition('.')[0]}, which is not installed. "
            f'In the slores-ooc checkout run: pip install ".[{extra}]"'
        ) from error
