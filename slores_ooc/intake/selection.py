"""Which samples and features take part: lists to keep or leave out, and the split into train, val and test."""

import os
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from slores_ooc import events
from slores_ooc.errors import InputError, SloresWarning
from slores_ooc.intake.lookup import as_mask, feature_items, features_called, find_features, has_names, named_columns
from slores_ooc.intake.side_inputs import Several, are_files, sample_column
from slores_ooc.privacy import personal
from slores_ooc.read_options import ReadOptions
from slores_ooc.readers.objects import frame_columns, is_series
from slores_ooc.readers.tables.lists import first_cells, listed_samples, read_lines
from slores_ooc.scan.data import Data, places_of, whole_of
from slores_ooc.schema.features import ABSENT
from slores_ooc.schema.names import MISSING_WORDS, TEXT, as_text, counts_from, factorised, is_among, listed, shown
from slores_ooc.schema.samples import KeptRows

#: A sample's part in a split.
NO_PART = -1
TRAIN = 0
VAL = 1
TEST = 2
_PARTS = {
    **dict.fromkeys(MISSING_WORDS, NO_PART),
    **dict.fromkeys(["train", "training"], TRAIN),
    **dict.fromkeys(["val", "valid", "validation"], VAL),
    **dict.fromkeys(["test", "testing"], TEST),
}


def read_split(value: Any, data: Data, among: np.ndarray, options: ReadOptions) -> np.ndarray:
    """Each sample's part. Only those `among`, a mask, can have one."""
    column = sample_column(value, data, "--split", options, text=True)
    words, codes = factorised(np.where(among, column.words(), ""))
    spelled = [word.strip().lower() for word in words.tolist()]
    if odd := [at for at, word in enumerate(spelled) if word not in _PARTS]:
        place = column.sheet.place(column.rows[np.argmax(codes == odd[0])], column.column)
        raise InputError(f"{place}: {shown(words[odd[0]])} is no part of a split. Use train, val or test.")
    parts = np.array([_PARTS[word] for word in spelled], np.int8)[codes]
    if lacking := np.count_nonzero(among & (parts == NO_PART)):
        message = (
            f"left out {lacking:,} of {among.sum():,} samples that have no part in the split of {column.sheet.name}"
        )
        warnings.warn(message, SloresWarning, stacklevel=2)
    return parts


def chosen_samples(data: Data, keep: Any, remove: Any, options: ReadOptions) -> np.ndarray:
    """A mask."""
    chosen = np.ones(data.shape[0], bool) if keep is None else _samples(keep, data, "--keep", options)
    if remove is not None:
        chosen &= ~_samples(remove, data, "--remove", options)
    if not chosen.any():
        raise InputError(f"--keep and --remove leave no sample of {data.name}. Check the lists.")
    return chosen


def _items(value: Any, flag: str) -> np.ndarray:
    if is_series(value):
        return frame_columns(value)[1][0]
    items = np.asarray(sorted(value, key=str) if isinstance(value, set | frozenset) else value)
    if items.ndim != 1:
        raise InputError(f"{flag} must be a file, a list of names or positions, or a mask, not {value!r:.60}")
    return items


def _several_lists(value: Any, has_any: Callable[[np.ndarray], Any]) -> tuple[Any, ...]:
    """The files of a repeated option. Samples and features may be called like files, and then those are meant."""
    if isinstance(value, Several):
        return value.values
    return tuple(value) if are_files(value) and not has_any(np.array(list(map(os.fspath, value)), TEXT)) else ()


def _samples(value: Any, data: Data, flag: str, options: ReadOptions) -> np.ndarray:
    ids = data.vector("sample_ids")
    if files := _several_lists(value, lambda names: ids is not None and is_among(names, ids).any()):
        return np.any([_samples(file, data, flag, options) for file in files], axis=0)
    if isinstance(value, str | os.PathLike):
        if ids is None:
            raise InputError(f"{flag} lists sample IDs, but {data.name} has none. Name them with --id-column.")
        of_plink = data.vector("alleles", np.arange(0)) is not None
        form = data.reading.layout.get("usual_id") if of_plink else None
        return _by_id(listed_samples(value, ids, form, options), data, f"{flag} {os.fsdecode(value)}")
    items = _items(value, flag)
    if not len(items):
        return np.zeros(data.shape[0], bool)
    rows, n_given = data.kept_rows or KeptRows(np.arange(data.shape[0]), data.shape[0])
    if any(as_mask(items, length) is not None for length in (n_given, len(rows))):
        return sample_column(value, data, flag, options).complete().numbers() > 0
    if items.dtype.kind not in "iu":
        return _by_id(as_text(items), data, flag)
    are_positions = items.min() >= 0 and items.max() < n_given
    if ids is not None and not counts_from(ids, 0) and is_among(as_text(items), ids).any():
        if are_positions and not np.array_equal(np.isin(rows, items), is_among(ids, as_text(items))):
            raise InputError(
                f"{flag} holds numbers that could be sample IDs or positions. Give IDs as text, or a mask."
            )
        return _by_id(as_text(items), data, flag)
    if not are_positions:
        raise InputError(
            f"{flag} holds positions outside 0 to {n_given - 1:,}, the samples of {data.name}. Check them."
        )
    return np.isin(rows, items)


def _by_id(wanted: np.ndarray, data: Data, origin: str) -> np.ndarray:
    if (ids := data.vector("sample_ids")) is None:
        raise InputError(f"{origin} lists sample IDs, but {data.name} has none. Give a mask or positions.")
    report_unknown(wanted, wanted[~is_among(wanted, ids)], origin, f"samples of {data.name} that have a label", ids)
    return is_among(ids, wanted)


def report_unknown(wanted: np.ndarray, unknown: np.ndarray, origin: str, among: str, examples: np.ndarray) -> None:
    """Lists often cover more than one data set, so only a list that matches nothing is suspect."""
    show = personal if among.startswith("samples") else str
    if len(unknown) == len(wanted) > 0:
        message = (
            f"{origin}: none of {show(listed(unknown, 3))} is among the {among}, such as {show(listed(examples[:3]))}"
        )
        if origin.startswith(("--keep", "--extract", "--feature-groups")):
            raise InputError(f"{message}. Check the list.")
        warnings.warn(message, SloresWarning, stacklevel=2)
    elif len(unknown):
        note = f"{origin}: {len(unknown):,} of {len(wanted):,} are not among the {among}: {show(listed(unknown, 3))}"
        events.emit(events.Note(note, about_input=True))


def chosen_features(data: Data, extract: Any, exclude: Any, options: ReadOptions) -> np.ndarray:
    """A mask."""
    chosen = np.ones(data.shape[1], bool) if extract is None else _features(extract, data, "--extract", options)
    if exclude is not None:
        chosen &= ~_features(exclude, data, "--exclude", options)
    if not chosen.any():
        raise InputError(f"--extract and --exclude leave no feature of {data.name}. Check the lists.")
    return chosen


def _features(value: Any, data: Data, flag: str, options: ReadOptions) -> np.ndarray:
    if files := _several_lists(value, lambda names: (find_features(data, names) != ABSENT).any()):
        return np.any([_features(file, data, flag, options) for file in files], axis=0)
    mask = np.zeros(data.shape[1], bool)
    if isinstance(value, str | os.PathLike):
        flag = f"{flag} {os.fsdecode(value)}"
        names = _listed_features(value, data, options)
    elif not len(items := feature_items(value, _items(value, flag), data)):
        return mask
    elif items.dtype.kind in "biu":
        columns = named_columns(data, items.tolist(), flag, may_lack_some=True)
        mask[columns[columns >= 0]] = True
        return mask
    else:
        names = as_text(items)
    if has_names(data):
        mask, known = features_called(data, names)
        examples = np.asarray(data.vector("feature_names", np.arange(min(data.shape[1], 3))))
    else:
        base = data.reading.index_base or 0
        numbers = np.array([int(name) - base if name.isdecimal() else -1 for name in names.tolist()], np.int64)
        known = (numbers >= 0) & (numbers < whole_of(data).shape[1])
        columns = places_of(data, numbers[known])
        mask[columns[columns >= 0]] = True
        examples = np.array([str(base)], TEXT)
    report_unknown(names, names[~known], flag, f"features of {data.name}", examples)
    return mask


def _listed_features(path: Any, data: Data, options: ReadOptions) -> np.ndarray:
    """As PLINK does, take every word for a variant. Other names may hold blanks and commas."""
    lines = read_lines(path, options)
    if data.vector("alleles", np.arange(0)) is not None:
        return np.array([word for line in lines for word in line.split()], TEXT)
    whole = np.array(lines, TEXT)
    return (
        np.where(features_called(data, whole)[1], whole, first_cells(lines)) if has_names(data) else first_cells(lines)
    )
