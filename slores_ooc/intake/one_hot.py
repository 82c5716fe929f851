"""Categorical features as one 0/1 column for each level, after the numeric features."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from slores_ooc.errors import InputError
from slores_ooc.read_options import ReadOptions
from slores_ooc.readers import ColumnSource, Matrix
from slores_ooc.schema.description import Description
from slores_ooc.schema.levels import Levels, are_levels, level_name
from slores_ooc.schema.names import TEXT, listed, repeated, shown
from slores_ooc.schema.roles import matching


class _OneHot(ColumnSource):
    def __init__(self, source: ColumnSource, indicators: sp.csc_array, description: Description) -> None:
        self._source = source
        self._indicators = indicators
        self._description = description
        self.name = source.name
        self.dtype = source.dtype
        self._n_numeric = description.n_features - indicators.shape[1]
        #: A few levels beside many dense columns are not worth a sparse matrix.
        self._is_dense = indicators.shape[1] <= self._n_numeric and source.entries_per_column() is None

    def describe(self) -> Description:
        return self._description

    def columns(self, start: int, stop: int) -> Matrix:
        edge = self._n_numeric
        parts = [self._source.columns(start, min(stop, edge))] if start < edge else []
        if stop > edge:
            levels = self._indicators[:, max(start - edge, 0) : stop - edge].astype(self.dtype)
            parts.append(levels.toarray(order="F") if self._is_dense else levels)
        if self._is_dense:
            return parts[0] if len(parts) == 1 else np.hstack(parts)
        return sp.hstack([sp.csc_array(part) for part in parts], format="csc")

    def entries_per_column(self) -> np.ndarray | None:
        if self._is_dense:
            return None
        numeric = self._source.entries_per_column() if self._n_numeric else None
        numeric = np.full(self._n_numeric, self._description.n_samples) if numeric is None else numeric
        return np.concatenate([numeric, np.diff(self._indicators.indptr)])


def one_hot(source: ColumnSource, options: ReadOptions) -> ColumnSource:
    """The source itself if it has no categorical feature. A missing value, where allowed, has none of the levels."""
    description = source.describe()
    if not description.categories:
        return source
    if description.feature_names is None:
        raise InputError(f"{source.name} has no column names, which categorical features need. Name the columns.")
    names = [description.feature_names]
    blocks = []
    for column, values in description.categories.items():
        levels = _checked_levels(column, values, options, source.name)
        rows = np.flatnonzero(levels.codes >= 0)
        shape = description.n_samples, len(levels.words)
        blocks.append(sp.csc_array((np.ones(len(rows), np.int8), (rows, levels.codes[rows])), shape))
        names.append(np.array([level_name(column, word) for word in levels.words], TEXT))
    titles = list(description.categories)
    alike = [*names[0][are_levels(names[0], titles)], *np.array(titles)[are_levels(np.array(titles), titles)]]
    if alike := alike or repeated(np.concatenate(names[1:])).tolist():
        raise InputError(f"{source.name}: the column {listed(alike, 1)} is named like a level of another. Rename it.")
    all_names = np.concatenate(names)
    note = f"{source.name}: encoded {listed(titles)} as {len(all_names) - len(names[0]):,} features, one for each level"
    encoded = replace(
        description,
        n_features=len(all_names),
        feature_names=all_names,
        categories=dict.fromkeys(titles, np.empty(0, TEXT)),
        notes=[*description.notes, note],
    )
    return _OneHot(source, sp.hstack(blocks, format="csc"), encoded)


def _checked_levels(column: str, values: np.ndarray, options: ReadOptions, name: str) -> Levels:
    levels = Levels.of(values)
    if (levels.codes < 0).any() and not options.allows_missing:
        raise InputError(
            f"{name}, row {int(np.argmin(levels.codes))} counting from 0, column {shown(column)}: the value is "
            "missing. Supply it, or use --missing zero or --missing mean, under which it has none of the levels."
        )
    if levels.look_like_ids and not len(matching(np.array(options.all_categorical, TEXT), column)):
        raise InputError(
            f"{name}: the categorical column {shown(column)} has {len(levels.words):,} levels in {len(values):,} "
            "samples. Use --id-column if it holds the IDs, --categorical to encode it all the same, or --drop to "
            "leave it out."
        )
    return levels
