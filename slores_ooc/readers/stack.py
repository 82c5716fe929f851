"""Several files as one data set: their samples one after another, their features matched by name."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp

from slores_ooc.errors import InputError, SloresWarning
from slores_ooc.read_options import ReadOptions
from slores_ooc.readers.arrays import pieces_of
from slores_ooc.readers.source import ColumnSource, Piece, Share, Source, SplitSource, in_runs
from slores_ooc.schema.classes import spelled_alike
from slores_ooc.schema.description import Description, stack_others
from slores_ooc.schema.features import FeatureNames, Match, match_features, none_in_common, with_alleles_from
from slores_ooc.schema.labels import as_labels
from slores_ooc.schema.names import joined, repeated

_MOST_NOTES = 10
_OF_EACH_PART = (
    "labels",
    "unlabelled",
    "sample_ids",
    "annotations",
    "categories",
    "sparse",
    "notes",
    "warnings",
    "settled",
    "default_missing",
)
_SAME_FEATURES = "files are stacked sample by sample, so they need the same features"


def _preview(source: Source, max_bytes: int) -> Description:
    if isinstance(source, ColumnSource):
        return source.describe()
    if (known := source.preview()) is not None:
        return known
    for _ in source.pieces(max_bytes):  # with features in rows, their names are known only at the end
        pass
    return source.describe()


def _placed(
    part: Description, name: str, first: Description, first_name: str, options: ReadOptions
) -> tuple[Match | None, Description]:
    """Where each of the part's features belongs, or None if each is in its place; and `first`, better informed."""
    if part.feature_names is None or first.feature_names is None:
        if part.feature_names is not first.feature_names:
            raise InputError(f"only one of {first_name} and {name} names its features; give every file a header")
        if part.n_features != first.n_features:
            raise InputError(
                f"{name} has {part.n_features:,} features, but {first_name} has {first.n_features:,}; {_SAME_FEATURES}"
            )
        return None, first
    own = FeatureNames.of(part)
    wanted = FeatureNames.of(first)
    if own.equals(wanted):
        return None, first
    match = match_features(wanted, own, options, first_name, name)
    if len(absent := np.flatnonzero(match.columns < 0)):
        lack = f"{name} lacks {wanted.shown(absent)}, which {first_name} has; {_SAME_FEATURES}"
        raise InputError(f"{lack}. {match.remark}" if match.remark else lack)
    if len(extra := np.delete(np.arange(part.n_features), match.columns)):
        raise InputError(f"{name} has {own.shown(extra)}, which {first_name} lacks; {_SAME_FEATURES}")
    places = np.argsort(match.columns)
    learned: dict[str, Any] = with_alleles_from(wanted, own, match).vectors()
    return Match(places, match.swapped[places]), replace(first, **learned)


def _pooled(part: Description, name: str, pool: Description, first_name: str) -> Description:
    """For runs of cells, whose genes may differ: `pool` with those that it lacks."""
    own = FeatureNames.of(part)
    known = FeatureNames.of(pool)
    new = np.flatnonzero(match_features(own, known, ReadOptions(), name, first_name).columns < 0)
    if len(new) == part.n_features:
        raise none_in_common(known, own, first_name, name)
    lacking = pool.n_features - (part.n_features - len(new))
    if len(new) or lacking:
        message = (
            f"{name} lacks {lacking:,} features of the files before it, and has {len(new):,} that they lack. "
            "A feature counts as zero where it is lacking; --exclude leaves such features out of a fit."
        )
        warnings.warn(message, SloresWarning, stacklevel=2)
    pooled: dict[str, Any] = known.followed_by(own.take(new)).vectors()
    return replace(pool, n_features=pool.n_features + len(new), **pooled)


def _moved(piece: Piece, match: Match) -> Iterator[Piece]:
    row, column, values = piece
    places = match.columns
    span = slice(column, column + values.shape[1])
    targets = places[span]
    if match.swapped[span].any():  # only genotypes swap, and they come dense
        values = np.where(match.swapped[span], 2 - values, values)
    if sp.issparse(values):
        entries = values.tocoo()
        shape = values.shape[0], places.max() + 1
        yield Piece(row, 0, sp.coo_array((entries.data, (entries.row, targets[entries.col])), shape))
        return
    order = np.argsort(targets)
    breaks = np.flatnonzero(np.diff(targets[order]) != 1) + 1
    for start, stop in pairwise([0, *breaks.tolist(), len(order)]):
        yield Piece(row, int(targets[order[start]]), values[:, order[start:stop]])


@dataclass
class _Parts(Share):
    """Opens one part at a time, and puts its features where `features` has them."""

    parts: Sequence[Any]
    opener: Callable[[Any], Source]
    options: ReadOptions
    features: Description
    first_name: str
    #: A part may lack some of the features.
    is_pool: bool

    def check_visible(self) -> None:
        self.opener(self.parts[0])

    def _places(self, source: Source, max_bytes: int) -> Match | None:
        part = _preview(source, max_bytes)
        known = FeatureNames.of(self.features)
        if self.is_pool and part.feature_names is not None and not FeatureNames.of(part).equals(known):
            return match_features(FeatureNames.of(part), known, self.options, source.name, self.first_name)
        places, self.features = _placed(part, source.name, self.features, self.first_name, self.options)
        return places

    def pieces(self, max_bytes: int) -> Iterator[Piece]:
        self.described: list[tuple[str, Description]] = []
        self.n_rows = 0
        for source in map(self.opener, self.parts):
            places = self._places(source, max_bytes)
            for piece in pieces_of(source, max_bytes if places is None else max_bytes // 2):
                piece = piece._replace(row=piece.row + self.n_rows)
                yield from [piece] if places is None else _moved(piece, places)
            description = source.describe()
            self.n_rows += description.n_samples
            kept = {key: getattr(description, key) for key in _OF_EACH_PART}
            self.described.append((source.name, Description(description.n_samples, 0, **kept)))


class Stack(SplitSource):
    """Parts that are runs `of_cells` may have other genes and the same barcodes."""

    def __init__(
        self,
        parts: Sequence[Any],
        opener: Callable[[Any], Source],
        name: str,
        options: ReadOptions,
        of_cells: bool,
        portable: bool,
    ) -> None:
        self.name = name
        self._parts = parts
        self._opener = opener
        self._options = options
        self._of_cells = of_cells
        self.portable = portable
        self.n_files = len(parts)

    def split(self, most: int, max_bytes: int) -> list[Share]:
        first = self._opener(self._parts[0])
        features = _preview(first, max_bytes)
        is_pool = self._of_cells and features.feature_names is not None
        for source in map(self._opener, self._parts[1:] if is_pool else ()):
            if (part := _preview(source, max_bytes)).feature_names is not None:
                features = _pooled(part, source.name, features, first.name)
        features = Description(0, features.n_features, **dict[str, Any](FeatureNames.of(features).vectors()))
        # An allele that one file does not know is learnt from the next, so those are read in order.
        runs = in_runs(self._parts, most if features.alleles is None else 1)
        return [_Parts(parts, self._opener, self._options, features, first.name, is_pool) for parts in runs]

    def join(self, shares: Sequence[_Parts]) -> None:
        self._first = shares[-1].features
        self._described = [part for share in shares for part in share.described]

    def describe(self) -> Description:
        parts = [part for _, part in self._described]
        notes = [note for part in parts for note in part.notes]
        if len(notes) > _MOST_NOTES:
            notes[_MOST_NOTES:] = [f"and {len(notes) - _MOST_NOTES:,} more notes on the other files"]
        features: dict[str, Any] = FeatureNames.of(self._first).vectors()
        whole = Description(
            sum(part.n_samples for part in parts),
            self._first.n_features,
            **features,
            default_missing=parts[0].default_missing,
            settled=parts[0].settled,
            sparse=any(part.sparse for part in parts),
            notes=notes,
            warnings=next((part.warnings for part in parts if part.warnings), []),
        )
        ids = [part.sample_ids for part in parts if part.sample_ids is not None]
        if len(ids) == len(parts):
            whole.sample_ids = np.concatenate(ids)
            if self._of_cells and len(shared := repeated(whole.sample_ids)) and not any(map(len, map(repeated, ids))):
                whole.sample_ids = np.concatenate([own + f"-{at}" for at, own in enumerate(ids)])
                notes.append(
                    f"{self.name}: the files share {len(shared):,} sample IDs, so the IDs end in -0 in the first file, "
                    "in -1 in the second, and so on"
                )
        elif ids:
            without = next(name for name, part in self._described if part.sample_ids is None)
            notes.append(f"{without} has no sample IDs, so those of the other files are not used")
        stack_others(whole, parts, self.name)
        if parts[0].labels is not None:
            whole.labels, whole.unlabelled = self._labels(parts)
        return whole

    def _labels(self, parts: list[Description]) -> tuple[np.ndarray, np.ndarray | None]:
        gaps = [np.zeros(part.n_samples, bool) if part.unlabelled is None else part.unlabelled for part in parts]
        absent = np.concatenate(gaps)
        present = [np.asarray(part.labels)[~gap] for part, gap in zip(parts, gaps, strict=True) if not gap.all()]
        if not present:
            return np.zeros(len(absent), np.int64), absent
        labels = as_labels(joined(spelled_alike(present, self.name)), self.name)
        return labels[np.maximum(np.cumsum(~absent) - 1, 0)], absent if absent.any() else None
