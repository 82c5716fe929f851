"""Values that go with the samples or the features: weights, offsets, folds, covariates, penalty factors."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from slores_ooc.errors import InputError
from slores_ooc.readers import ReadOptions, read_feature_table, read_sample_table
from slores_ooc.readers.objects import is_pandas
from slores_ooc.scan.data import Data
from slores_ooc.schema.names import TEXT, listed, positions

_NAMES_AT_A_TIME = 1 << 18


def _is_path(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)


def sample_table(
    value: Any, data: Data, what: str, reading: ReadOptions, columns: Sequence[str] = (), text: bool = False
) -> tuple[list[str], np.ndarray]:
    """Names and samples x columns, from an array, a pandas object, or a path. `FILE:A,B` picks columns of a file."""
    if is_pandas(value, "Series"):
        value = value.to_frame()
    if _is_path(value) and not os.path.exists(value) and ":" in str(value):
        value, _, picked = str(value).rpartition(":")
        columns = picked.split(",")
    if _is_path(value) or is_pandas(value, "DataFrame"):
        ids = data.vector("sample_ids")
        return read_sample_table(
            value, ids, data.shape[0], columns=tuple(columns), id_column=reading.labels_id, text=text, options=reading
        )
    try:
        table = np.asarray(value) if text else np.asarray(value, dtype=np.float64)
    except (ValueError, TypeError) as error:
        raise InputError(f"{what} must be numbers: {error}") from None
    if table.ndim not in (1, 2) or len(table) != data.shape[0]:
        raise InputError(
            f"{what} has shape {table.shape}, but {data.name} has {data.shape[0]:,} samples. Give one each."
        )
    table = table.reshape(len(table), -1)
    if table.dtype.kind == "f" and not np.isfinite(table).all():
        raise InputError(f"{what} is NaN or infinite at row {np.argwhere(~np.isfinite(table))[0, 0]}. Give a number.")
    return [f"covariate {at}" for at in range(table.shape[1])], table


def sample_values(value: Any, data: Data, what: str, reading: ReadOptions, text: bool = False) -> np.ndarray:
    names, table = sample_table(value, data, what, reading, (), text)
    if table.shape[1] != 1:
        raise InputError(
            f"{what} has {len(names)} columns ({', '.join(names[:5])}). Give one, or pick it as FILE:COLUMN."
        )
    return np.ascontiguousarray(table[:, 0])


def find_features(data: Data, names: np.ndarray) -> np.ndarray:
    """The column of each name: -1 if there is none, -2 if there are several. The data's names are never all held."""
    distinct, back = np.unique(np.asarray(names).astype(TEXT), return_inverse=True)
    found, counts = np.full(len(distinct), -1), np.zeros(len(distinct), int)
    for start in range(0, data.shape[1] if len(distinct) else 0, _NAMES_AT_A_TIME):
        own = data.vector("feature_names", np.arange(start, min(start + _NAMES_AT_A_TIME, data.shape[1])))
        if own is None:
            break
        at = positions(own, distinct)
        hits = np.flatnonzero(at >= 0)
        found[at[hits]] = start + hits
        counts += np.bincount(at[hits], minlength=len(distinct))
    return np.where(counts > 1, -2, found)[back]


def has_names(data: Data) -> bool:
    return data.vector("feature_names", np.arange(1)) is not None


def named_columns(data: Data, wanted: Sequence[str | int], what: str) -> np.ndarray:
    """A mask, or integers from 0, or text: names, or for data without names the indices that its file uses."""
    if all(isinstance(item, bool | np.bool_) for item in wanted):
        if len(wanted) != data.shape[1]:
            raise InputError(f"{what} is a mask of {len(wanted):,}, but {data.name} has {data.shape[1]:,} features")
        return np.flatnonzero(np.array(wanted))
    out = np.array([item if isinstance(item, int | np.integer) else -1 for item in wanted], np.int64)
    text = [at for at, item in enumerate(wanted) if isinstance(item, str)]
    if text and has_names(data):
        out[text] = find_features(data, np.array([wanted[at] for at in text]))
    else:
        out[text] = [int(wanted[at]) - (data.index_base or 0) if str(wanted[at]).isdecimal() else -1 for at in text]
    if len(bad := np.flatnonzero((out < 0) | (out >= data.shape[1]))):
        problem = "several features" if out[bad[0]] == -2 else "no feature"
        shown = listed(np.array([str(wanted[at]) for at in bad.tolist()], TEXT))
        raise InputError(f"{what}: {data.name} has {problem} called {shown}. Check the names.")
    return out


def feature_values(value: Any, data: Data, what: str, reading: ReadOptions) -> np.ndarray:
    """One number per feature, from an array, a path, or a mapping from names in which the others count as 1."""
    names: Any = None
    if _is_path(value):
        names, value = read_feature_table(value, reading)
    elif hasattr(value, "keys"):
        names, value = list(value.keys()), [value[key] for key in value.keys()]  # noqa: SIM118
    try:
        values = np.array(value, dtype=np.float64)
    except (ValueError, TypeError) as error:
        raise InputError(f"{what} must be numbers: {error}") from None
    if names is not None:
        given, values = values, np.ones(data.shape[1])
        values[named_columns(data, list(names), what)] = given
    if values.shape != (data.shape[1],):
        raise InputError(
            f"{what} has shape {values.shape}, but {data.name} has {data.shape[1]:,} features. Give one each."
        )
    return values
