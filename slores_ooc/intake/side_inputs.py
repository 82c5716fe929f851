"""Values that go with the samples or the features: weights, offsets, folds, covariates, penalty factors."""

import os
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from slores_ooc.errors import InputError, SloresWarning
from slores_ooc.intake.lookup import named_columns
from slores_ooc.readers import ReadOptions, read_feature_table, read_sample_table
from slores_ooc.readers.objects import index_ids, is_frame, is_pandas, is_series
from slores_ooc.scan.data import Data, whole_of
from slores_ooc.schema.covariates import covariate_order, stand_in_names
from slores_ooc.schema.samples import check_default_index


def _is_path(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)


def _is_table(value: Any) -> bool:
    return _is_path(value) or is_frame(value) or is_series(value)


def split_picks(value: Any) -> tuple[Any, list[str]]:
    """`FILE:A,B` as the file and its columns; anything else as it is."""
    if _is_path(value) and not os.path.exists(value) and ":" in str(value):
        path, _, picked = str(value).rpartition(":")
        return path, picked.split(",")
    return value, []


def sample_table(
    value: Any, data: Data, what: str, reading: ReadOptions, columns: Sequence[str] = (), text: bool = False
) -> tuple[list[str], np.ndarray]:
    """Names and samples x columns, from an array, a frame or series, or a path. `FILE:A,B` picks columns of a file."""
    if _is_table(value):
        value, picks = split_picks(value)
        ids, n_samples = data.vector("sample_ids"), data.shape[0]
        has_index = is_pandas(value, "Series") or is_pandas(value, "DataFrame")
        if has_index and data.reading.kind == "pandas" and len(value) == n_samples and reading.id_column is None:
            check_default_index(ids, index_ids(value.index), what.lstrip("-"), data.name)
        return read_sample_table(
            value, ids, n_samples, columns=picks or columns, id_column=reading.labels_id, text=text, options=reading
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
    return stand_in_names(table.shape[1]), table


def named_values(value: Any, data: Data, what: str, reading: ReadOptions, text: bool = False) -> tuple[str, np.ndarray]:
    """One value per sample, and what the column is called."""
    names, table = sample_table(value, data, what, reading, (), text)
    if table.shape[1] != 1:
        raise InputError(
            f"{what} has {len(names)} columns ({', '.join(names[:5])}). Give one, or pick it as FILE:COLUMN."
        )
    return names[0], np.ascontiguousarray(table[:, 0])


def sample_values(value: Any, data: Data, what: str, reading: ReadOptions, text: bool = False) -> np.ndarray:
    return named_values(value, data, what, reading, text)[1]


def covariates_for(wanted: Sequence[str], value: Any, data: Data, reading: ReadOptions) -> np.ndarray:
    """Samples x covariates, in the order of a model's."""
    unnamed = list(wanted) == stand_in_names(len(wanted))
    names, table = sample_table(value, data, "--covariates", reading, () if unnamed else wanted)
    order, doubt = covariate_order(list(wanted), names)
    if doubt:
        warnings.warn(doubt, SloresWarning, stacklevel=2)
    return table[:, order]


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
        columns, out = named_columns(data, list(names), what), np.ones(data.shape[1])
        out[columns[columns >= 0]] = values[columns >= 0]
        return out
    if values.shape != (width := whole_of(data).shape[1],):
        raise InputError(f"{what} has shape {values.shape}, but {data.name} has {width:,} features. Give one each.")
    return values if data.numbers is None else values[data.numbers]
