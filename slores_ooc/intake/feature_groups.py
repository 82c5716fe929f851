"""Which features make a group: from a label for each, a mapping or a file of names, or the categorical columns."""

import os
from functools import partial
from typing import Any

import numpy as np

from slores_ooc import events
from slores_ooc.errors import InputError
from slores_ooc.intake.lookup import find_features, has_names, levels_of, with_levels
from slores_ooc.intake.selection import report_unknown
from slores_ooc.intake.side_inputs import split_picks
from slores_ooc.problem.groups import Groups
from slores_ooc.readers import ReadOptions
from slores_ooc.readers.objects import is_pandas
from slores_ooc.readers.tables.groups import read_group_table
from slores_ooc.scan.data import Data
from slores_ooc.schema.features import ABSENT, SEVERAL
from slores_ooc.schema.names import TEXT, as_text, factorised, listed, null_values, shown

_FLAG = "--feature-groups"
#: In the place of a file.
LEVELS = "levels"


def feature_groups(value: Any, data: Data, reading: ReadOptions) -> Groups:
    """A feature that is not named, or whose label is missing, is a group of its own."""
    if isinstance(value, str) and value == LEVELS:
        if not (names := list(levels_of(data))):
            raise InputError(f"{_FLAG} {LEVELS}: {data.name} has no categorical column. Name some with --categorical.")
        return _by_name(names, np.array(names, TEXT), data, _FLAG)
    groups = _given(value, data, reading)
    if alone := groups.count - len(groups.names):
        note = f"{_FLAG}: {alone:,} of {data.shape[1]:,} features have no group, so each is a group of its own"
        events.emit(events.Note(note, about_input=True))
    return groups


def _given(value: Any, data: Data, reading: ReadOptions) -> Groups:
    if isinstance(value, str | os.PathLike):
        path, picks = split_picks(value)
        features, labels = read_group_table(path, picks, data.shape[1], partial(_is_feature, data), reading)
        origin = f"{_FLAG} {os.fsdecode(path)}"
        return _numbered(labels) if features is None else _by_name(features.tolist(), labels, data, origin)
    if hasattr(value, "keys") and not is_pandas(value, "DataFrame"):
        pairs = list(value.items())
        return _by_name([name for name, _ in pairs], _labels([label for _, label in pairs]), data, _FLAG)
    if len(labels := _labels(value)) != data.shape[1]:
        raise InputError(
            f"{_FLAG} has {len(labels):,} labels, but {data.name} has {data.shape[1]:,} features. Give one each."
        )
    return _numbered(labels)


def _labels(values: Any) -> np.ndarray:
    labels = np.asarray(values, object if isinstance(values, list | tuple) else None)
    nested = labels.dtype == object and any(isinstance(one, list | tuple | set | np.ndarray) for one in labels.flat)
    if labels.ndim != 1 or nested:
        raise InputError(f"{_FLAG} needs one label for each feature, or a mapping from each feature to its group.")
    return labels if labels.dtype.kind in "iu" else np.where(null_values(labels), "", as_text(labels))


def _numbered(labels: np.ndarray) -> Groups:
    if labels.dtype.kind in "iu":
        names, number = np.unique(labels, return_inverse=True)
        return Groups(number.astype(np.int32), len(names), names.astype(TEXT))
    names, codes = factorised(labels)
    is_given = ~null_values(names)
    number = (np.cumsum(is_given, dtype=np.int32) - 1)[codes]
    alone = ~is_given[codes]
    number[alone] = np.count_nonzero(is_given) + np.arange(np.count_nonzero(alone))
    return Groups(number, int(number.max()) + 1, names[is_given])


def _columns(data: Data, names: list[Any]) -> np.ndarray:
    """An integer counts from 0. Without names, text is the index that the data's file uses."""
    out = np.array([name if isinstance(name, int | np.integer) else ABSENT for name in names], np.int64)
    out[out < 0] = ABSENT
    text = [at for at, name in enumerate(names) if isinstance(name, str)]
    if has_names(data):
        out[text] = find_features(data, np.array([names[at] for at in text], TEXT))
    else:
        base = data.reading.index_base or 0
        out[text] = [min(int(names[at]) - base, data.shape[1]) if names[at].isdecimal() else ABSENT for at in text]
    return np.where(out < data.shape[1], out, ABSENT)


def _is_feature(data: Data, names: np.ndarray) -> np.ndarray:
    return (_columns(data, names.tolist()) != ABSENT) | np.isin(names.astype(object), list(data.reading.categorical))


def _by_name(names: list[Any], labels: np.ndarray, data: Data, origin: str) -> Groups:
    """The name of a categorical column stands for its levels."""
    meant = with_levels(data, names)
    names = [name for own in meant for name in own]
    labels = np.repeat(as_text(labels), list(map(len, meant)))
    columns = _columns(data, names)
    written = as_text(np.array(names, object))
    if (columns == SEVERAL).any():
        raise InputError(
            f"{origin}: {data.name} has several features called {listed(written[columns == SEVERAL])}. "
            "Give a label for each feature in turn instead."
        )
    if not len(names):
        raise InputError(f"{origin} names no feature. Give each feature's group, or leave it out.")
    known = columns >= 0
    examples = data.vector("feature_names", np.arange(min(data.shape[1], 3)))
    if strays := [name for name, found in zip(names, known, strict=True) if not found and not isinstance(name, str)]:
        raise InputError(
            f"{origin}: {data.name} has no feature at position {strays[0]!r}. Positions run from 0 to "
            f"{data.shape[1] - 1}; give one label for each, or give the names as text."
        )
    if examples is not None:
        report_unknown(written, written[~known], origin, f"features of {data.name}", examples)
    elif not known.all():  # indices that count from the wrong base would all be off by one
        first = data.reading.index_base or 0
        raise InputError(
            f"{origin}: {data.name} has no feature {listed(written[~known])}. Its features have no names, and go by "
            f"their index from {first} to {first + data.shape[1] - 1}."
        )
    columns = columns[known]
    labels = labels[known]
    written = written[known]
    out = np.full(data.shape[1], "", TEXT)
    out[columns] = labels
    if len(torn := np.flatnonzero(out[columns] != labels)):
        name, one, other = (shown(text[torn[0]]) for text in (written, labels, out[columns]))
        raise InputError(
            f"{origin} puts the feature {name} in both {one} and {other}. "
            "Groups cannot overlap, so keep one row for each feature."
        )
    return _numbered(out)
