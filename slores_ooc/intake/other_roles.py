"""A column that serves as label, weight, offset, fold, group or covariate is not also a feature."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from slores_ooc.files import is_url, redact
from slores_ooc.intake.lookup import find_features
from slores_ooc.intake.side_inputs import own_names, split_picks
from slores_ooc.read_options import ReadOptions
from slores_ooc.readers.detect import paths_of, patterns_of
from slores_ooc.readers.objects import column_of, feature_names, frame_columns, is_frame, is_series
from slores_ooc.scan.data import Data
from slores_ooc.schema.labels import canonical_labels
from slores_ooc.schema.names import absent_values, as_text

#: A value that went through a float32 column, or through text with six digits, differs by less than this.
_SAME = 1e-5


def without_other_roles(options: ReadOptions, source: Any, values: Sequence[Any], y: Any = None) -> ReadOptions:
    """Have the reader leave out the columns of `source` itself from which the labels or any of `values` come."""
    options = replace(options, beside=(*options.beside, *(name for value in values for name in own_names(value))))
    labels = [] if options.labels is None or options.label is None else [(options.labels, [options.label])]
    picked = [split_picks(value) for value in (y, *values) if value is not None]
    names = [name for value, picks in (*labels, *picked) for name in _own_columns(source, value, picks)]
    return replace(options, ignore=(*options.ignore, *names)) if names else options


def _own_columns(source: Any, value: Any, picks: list[str]) -> Iterator[str]:
    if isinstance(value, str | os.PathLike):
        path = os.path.expanduser(value)
        is_own_file = picks and os.path.exists(path) and any(os.path.samefile(path, own) for own in _files(source))
        if is_own_file or (is_url(path) and redact(path) in patterns_of(source)):
            yield from picks
    elif is_frame(source) and (is_series(value) or is_frame(value)):
        names, columns, _ = frame_columns(value)
        own = set(np.atleast_1d(np.asarray(feature_names(source))).tolist())
        for name, column in zip(names.tolist(), columns, strict=True):
            if name in own and _same_values(column_of(source, name), column):
                yield name


def _files(source: Any) -> list[str]:
    return [] if any(map(is_url, patterns_of(source))) else paths_of(source)


def _same_values(own: np.ndarray | None, given: np.ndarray) -> bool:
    """In any order, since a pandas object is joined on its index."""
    return own is not None and np.array_equal(np.sort(as_text(own)), np.sort(as_text(given)))


def repeated_columns(data: Data, roles: Mapping[str, np.ndarray]) -> dict[str, int]:
    """The features that have the name and the values of one of `roles`, as in a store that was ingested with them."""
    names = [name for name in roles if not name.isdecimal()]  # those only number the columns of some table
    found = {}
    for name, column in zip(names, find_features(data, np.array(names, object)).tolist(), strict=True):
        if column >= 0:
            own = data.take(np.array([column])).as_dense().decoded().grid[0]
            known = ~absent_values(roles[name])
            given = canonical_labels(roles[name][known])  # folds and groups are read as text
            if given.dtype.kind in "biuf" and np.allclose(own[known], given, rtol=_SAME, atol=0):
                found[name] = column
    return found
