"""Values that go with the samples or the features: weights, offsets, folds, covariates, penalty factors."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np

from slores_ooc.blocks.missing import uncoded
from slores_ooc.errors import FileError, InputError
from slores_ooc.files import is_url
from slores_ooc.intake.lookup import find_features, named_columns, with_levels
from slores_ooc.readers import ReadOptions, read_feature_table, read_sample_columns
from slores_ooc.readers.objects import index_ids, is_frame, is_pandas, is_series
from slores_ooc.readers.tables.columns import SampleColumn
from slores_ooc.readers.tables.sheet import KINDS_WITH_NULLS, Sheet
from slores_ooc.readers.text.spellings import is_number
from slores_ooc.scan.data import Data, whole_of
from slores_ooc.schema.covariates import stand_in_names
from slores_ooc.schema.description import annotation_vector
from slores_ooc.schema.names import TEXT, listed, repeated, shown
from slores_ooc.schema.roles import matching
from slores_ooc.schema.samples import by_position, check_default_index


@dataclass(frozen=True)
class OwnColumns:
    """Names of the data's own columns, whatever characters they have."""

    names: tuple[str, ...]


@dataclass(frozen=True)
class Several:
    """The values of an option that was given more than once, and that add up."""

    values: tuple[Any, ...]


def each_of(value: Any) -> tuple[Any, ...]:
    return value.values if isinstance(value, Several) else (value,)


def are_files(value: Any) -> bool:
    """Whether it is a list of files, each of which may pick its columns."""
    if not isinstance(value, list | tuple) or not value or not all(map(is_path, value)):
        return False
    return all(isinstance(item, os.PathLike) or os.path.isfile(split_picks(item)[0]) for item in value)


def as_covariates(value: Any) -> Any:
    """A list of distinct words names columns, unless they are files. The levels of one covariate would repeat."""
    if are_files(value):
        return Several(tuple(value))
    are_words = isinstance(value, list | tuple) and all(isinstance(item, str) and not is_number(item) for item in value)
    return OwnColumns(tuple(value)) if are_words and 0 < len(value) == len(set(value)) else value


def is_path(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)


def _is_table(value: Any) -> bool:
    return is_path(value) or is_frame(value) or is_series(value)


def split_picks(value: Any) -> tuple[Any, list[str]]:
    """`FILE:A,B` as the file and its columns; anything else as it is."""
    if (
        is_path(value)
        and not os.path.exists(value)
        and ":" in (value.rpartition("/")[2] if is_url(value) else str(value))
    ):
        path, _, picked = str(value).rpartition(":")
        return path, picked.split(",")
    return value, []


def own_names(value: Any) -> list[str]:
    """The columns of the data itself that `value` names: `A,B` where there is no such file, or a list of names."""
    if isinstance(value, str):
        is_file = os.path.exists(os.path.expanduser(value)) or ":" in value or os.sep in value
        return [] if is_file else value.split(",")
    return list(value.names) if isinstance(value, OwnColumns) else []


def sample_columns(
    value: Any, data: Data, what: str, reading: ReadOptions, columns: Sequence[str] = (), text: bool = False
) -> list[SampleColumn]:
    """From an array, a frame or series, a path, or names of the data's own columns. `FILE:A,B` picks from a file."""
    if isinstance(value, Several):
        return _joined_columns(value, data, what, reading, columns)
    if names := own_names(value):
        return [_own_column(name, data, what) for name in names]
    if not _is_table(value):
        return _array_columns(value, data, what)
    value, picks = split_picks(value)
    ids = data.vector("sample_ids")
    n_samples = data.shape[0]
    has_index = is_pandas(value, "Series") or is_pandas(value, "DataFrame")
    if has_index and data.reading.kind == "pandas" and len(value) == n_samples and reading.id_column is None:
        check_default_index(ids, index_ids(value.index), what.lstrip("-"), data.name)
    return read_sample_columns(
        value, ids, n_samples, columns=picks or columns, text=text, options=reading, kept_rows=data.kept_rows
    )


def _joined_columns(
    tables: Several, data: Data, what: str, reading: ReadOptions, wanted: Sequence[str]
) -> list[SampleColumn]:
    """The columns of several tables side by side; only the `wanted` ones, if they are all there."""
    columns = [column for table in tables.values for column in sample_columns(table, data, what, reading)]
    names = [name.casefold() for name in wanted]
    if wanted and set(names) <= {column.name.casefold() for column in columns}:
        columns = [column for column in columns if column.name.casefold() in names]
    if len(twice := repeated(np.array([column.name for column in columns], TEXT))):
        raise InputError(f"{what} has the column {listed(twice)} in several tables. Pick each once, as FILE:A,B.")
    return columns


def _array_columns(value: Any, data: Data, what: str) -> list[SampleColumn]:
    try:
        table = np.asarray(value)
        if table.dtype.kind in "SU" and isinstance(value, list | tuple):  # NumPy would turn a NaN into "nan"
            table = np.asarray(value, object)
    except (ValueError, TypeError) as error:
        raise InputError(f"{what} must have one value for each sample: {error}") from None
    if table.dtype.kind in "cVmM":
        raise InputError(f"{what} must be numbers or text, not {table.dtype}")
    rows = by_position(len(table), data.shape[0], data.kept_rows) if table.ndim in (1, 2) else None
    if rows is None:
        raise InputError(
            f"{what} has shape {table.shape}, but {data.name} has {data.shape[0]:,} samples. Give one each."
        )
    columns = [table] if table.ndim == 1 else list(table.T)
    sheet = Sheet(what, np.array(stand_in_names(len(columns)), TEXT), columns, has_header=False, has_nulls=True)
    return [SampleColumn(sheet, at, rows) for at in range(len(columns))]


def _own_column(name: str, data: Data, what: str) -> SampleColumn:
    """An annotation, or else a numeric feature."""
    titles = np.array(data.reading.annotations, TEXT)
    if len(found := matching(titles, name)):
        name = titles[found[0]]
        values = np.asarray(data.vector(annotation_vector(found[0])))
    elif (column := find_features(data, np.array([name]))[0]) >= 0:
        if data.reading.normalize:
            raise InputError(
                f"{what} {name}: it is a feature of {data.name}, so --normalize takes it for a count. "
                f"Ingest the data again with --annotation {name}."
            )
        block = data.take_raw(np.array([column])).as_dense()
        values = (uncoded(block) if data.coded else block).grid[0]
    else:
        raise FileError(
            f"{what} {name}: there is no such file, and {data.name} has no such column. Check the name. "
            "A store keeps the columns that `slores ingest` was given with --annotation."
        )
    sheet = Sheet(f"{data.name}, column {shown(name)}", np.array([name], TEXT), [values], has_header=True)
    sheet.has_nulls = data.reading.kind in KINDS_WITH_NULLS
    return SampleColumn(sheet, 0, np.arange(len(values)), decimal=data.reading.layout.get("decimal"))


def sample_column(value: Any, data: Data, what: str, reading: ReadOptions, text: bool = False) -> SampleColumn:
    columns = sample_columns(value, data, what, reading, (), text)
    if len(columns) != 1:
        names = ", ".join(column.name for column in columns[:5])
        raise InputError(f"{what} has {len(columns)} columns ({names}). Give one, or pick it as FILE:COLUMN.")
    return columns[0]


def checked_weights(column: SampleColumn) -> np.ndarray:
    weights = column.complete().numbers()
    if weights.min() < 0 or weights.max() == 0:
        row = column.rows[weights.argmin()]
        raise InputError(f"--weights is {weights.min():g} at row {row}. Weights must not be negative, or all zero.")
    return weights


def feature_values(value: Any, data: Data, what: str, reading: ReadOptions) -> np.ndarray:
    """One number per feature, from an array, a path, or a mapping from names in which the others count as 1."""
    names: Any = None
    if is_path(value):
        names, value = read_feature_table(value, reading)
    elif hasattr(value, "keys"):
        names, value = list(value.keys()), [value[key] for key in value.keys()]  # noqa: SIM118
    try:
        values = np.array(value, dtype=np.float64)
    except (ValueError, TypeError) as error:
        raise InputError(f"{what} must be numbers: {error}") from None
    if names is not None:
        groups = with_levels(data, list(names))
        out = np.ones(data.shape[1])
        columns = named_columns(data, list(chain.from_iterable(groups)), what, may_lack_some=True)
        values = np.repeat(values, list(map(len, groups)))
        out[columns[columns >= 0]] = values[columns >= 0]
        return out
    if values.shape != (width := whole_of(data).shape[1],):
        raise InputError(f"{what} has shape {values.shape}, but {data.name} has {width:,} features. Give one each.")
    return values if data.numbers is None else values[data.numbers]
