"""Several files as one data set: their samples one after another, their features matched by name."""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp

from slores_ooc.errors import InputError
from slores_ooc.readers.arrays import pieces_of
from slores_ooc.readers.source import ColumnSource, Piece, Source, StreamSource
from slores_ooc.schema.description import Description
from slores_ooc.schema.labels import as_labels
from slores_ooc.schema.names import joined, listed, positions, repeated

_MOST_NOTES = 10


def _preview(source: Source, max_bytes: int) -> Description:
    if isinstance(source, ColumnSource):
        return source.describe()
    if (known := source.preview()) is not None:
        return known
    for _ in source.pieces(max_bytes):  # with features in rows, their names are known only at the end
        pass
    return source.describe()


def _column_map(part: Description, name: str, first: Description, first_name: str) -> np.ndarray | None:
    """Where each of the part's features belongs; None if each is in its place."""
    names, wanted = part.feature_names, first.feature_names
    if names is None or wanted is None:
        if names is not wanted:
            raise InputError(f"only one of {first_name} and {name} names its features; give every file a header")
        if part.n_features != first.n_features:
            raise InputError(
                f"{name} has {part.n_features:,} features, but {first_name} has {first.n_features:,}; "
                "files are stacked sample by sample, so they need the same features"
            )
        return None
    if np.array_equal(names, wanted):
        return None
    places = positions(names, wanted)
    absent, extra = wanted[positions(wanted, names) < 0], names[places < 0]
    if len(absent) or len(extra):
        fault = (
            f"lacks {listed(absent)}, which {first_name} has"
            if len(absent)
            else f"has {listed(extra)}, which {first_name} lacks"
        )
        raise InputError(f"{name} {fault}; files are stacked sample by sample, so they need the same features")
    if len(twice := repeated(names)) or len(twice := repeated(wanted)):
        raise InputError(f"{name} cannot be matched to {first_name}, as {listed(twice)} names several features")
    return places


def _moved(piece: Piece, places: np.ndarray) -> Iterator[Piece]:
    row, column, values = piece
    targets = places[column : column + values.shape[1]]
    if sp.issparse(values):
        entries = values.tocoo()
        yield Piece(
            row, 0, sp.coo_array((entries.data, (entries.row, targets[entries.col])), (values.shape[0], len(places)))
        )
        return
    order = np.argsort(targets)
    breaks = np.flatnonzero(np.diff(targets[order]) != 1) + 1
    for start, stop in pairwise([0, *breaks.tolist(), len(order)]):
        yield Piece(row, int(targets[order[start]]), values[:, order[start:stop]])


class Stack(StreamSource):
    """Opens one part at a time."""

    def __init__(self, parts: Sequence[Any], opener: Callable[[Any], Source], name: str) -> None:
        self.name, self._parts, self._opener = name, parts, opener

    def pieces(self, max_bytes: int) -> Iterator[Piece]:
        self._described: list[tuple[str, Description]] = []
        top = 0
        for part in self._parts:
            source = self._opener(part)
            features = _preview(source, max_bytes)
            if not self._described:
                self._first, first_name = features, source.name
            places = _column_map(features, source.name, self._first, first_name)
            for piece in pieces_of(source, max_bytes if places is None else max_bytes // 2):
                piece = piece._replace(row=piece.row + top)
                yield from [piece] if places is None else _moved(piece, places)
            description = source.describe()
            top += description.n_samples
            kept = {key: getattr(description, key) for key in ("labels", "unlabelled", "sample_ids", "sparse", "notes")}
            self._described.append((source.name, Description(description.n_samples, 0, **kept)))

    def describe(self) -> Description:
        parts = [part for _, part in self._described]
        notes = [note for part in parts for note in part.notes]
        if len(notes) > _MOST_NOTES:
            notes[_MOST_NOTES:] = [f"and {len(notes) - _MOST_NOTES:,} more notes on the other files"]
        whole = Description(
            sum(part.n_samples for part in parts),
            self._first.n_features,
            feature_names=self._first.feature_names,
            sparse=any(part.sparse for part in parts),
            notes=notes,
        )
        ids = [part.sample_ids for part in parts if part.sample_ids is not None]
        if len(ids) == len(parts):
            whole.sample_ids = np.concatenate(ids)
        elif ids:
            without = next(name for name, part in self._described if part.sample_ids is None)
            notes.append(f"{without} has no sample IDs, so those of the other files are not used")
        if parts[0].labels is not None:
            whole.labels, whole.unlabelled = self._labels(parts)
        return whole

    def _labels(self, parts: list[Description]) -> tuple[np.ndarray, np.ndarray | None]:
        gaps = [np.zeros(part.n_samples, bool) if part.unlabelled is None else part.unlabelled for part in parts]
        absent = np.concatenate(gaps)
        present = [np.asarray(part.labels)[~gap] for part, gap in zip(parts, gaps, strict=True) if not gap.all()]
        if not present:
            return np.zeros(len(absent), np.int64), absent
        labels = as_labels(joined(present), self.name)
        return labels[np.maximum(np.cumsum(~absent) - 1, 0)], absent if absent.any() else None
