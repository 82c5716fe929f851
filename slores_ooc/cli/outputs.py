"""Keep a command from writing over what it reads, or over a model."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from slores_ooc.errors import InputError
from slores_ooc.files.paths import matches

#: These may be patterns.
_DATA = ("data", "source")
_INPUTS = ("store", "model", "start", "config", "labels", "sample_file", "keep", "remove", "extract", "exclude")
#: These may be FILE:COLUMN.
_TABLES = ("weights", "offset", "covariates", "folds", "groups", "split", "penalty_factors", "feature_groups")


def _inputs(given: dict[str, Any]) -> Iterator[str]:
    for name in (*_DATA, *_INPUTS, *_TABLES):
        value = given.get(name) or []
        for path in map(_as_opened, [value] if isinstance(value, str) else value):
            yield path
            if name in _DATA:
                yield from matches(path)
            if name in _TABLES and ":" in path and not os.path.exists(path):
                yield path.rpartition(":")[0]


def _as_opened(path: str) -> str:
    return os.path.expanduser(path.removeprefix("file://"))


def _holds_a_model(path: Path) -> bool:
    with suppress(OSError), open(path, "rb") as file:
        return file.read(40)[30:] == b"model.json"
    return False


def check_outputs(command: str, given: dict[str, Any]) -> None:
    taken = [Path(path).resolve() for path in _inputs(given)]
    for name in ("out", "report", "record"):
        if not given.get(name):
            continue
        path = Path(_as_opened(given[name])).resolve()
        if any(map(path.is_relative_to, taken)):
            raise InputError(f"{given[name]} is an input or another output of this command. Choose another --{name}.")
        if (command, name) != ("fit", "out") and path.is_file() and _holds_a_model(path):
            raise InputError(f"{given[name]} is a model, so it is left alone. Choose another --{name}.")
        taken.append(path)
