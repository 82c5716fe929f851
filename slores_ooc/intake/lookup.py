"""Find features of a data set by name, without ever holding all its names."""

import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from slores_ooc import events
from slores_ooc.errors import InputError, SloresWarning
from slores_ooc.read_options import ReadOptions
from slores_ooc.readers.objects import is_pandas
from slores_ooc.scan.data import Data, places_of, whole_of
from slores_ooc.schema.alleles import is_of_another_species
from slores_ooc.schema.features import ABSENT, SEVERAL, FeatureNames, Match, could_match, find_names, match_features
from slores_ooc.schema.levels import are_levels, level_name
from slores_ooc.schema.names import TEXT, as_text, factorised, is_among, listed
from slores_ooc.schema.variants import KnownVariants

#: One chunk of a stored vector. With alleles and places, matching holds about 25 MB for it.
_AT_A_TIME = 1 << 16


def has_names(data: Data) -> bool:
    return data.vector("feature_names", np.arange(0)) is not None


def names_of(data: Data, columns: np.ndarray | None = None) -> FeatureNames:
    return FeatureNames.read(lambda name: data.vector(name, columns))


def _stretches(data: Data) -> Iterator[np.ndarray]:
    for start in range(0, data.shape[1], _AT_A_TIME):
        yield np.arange(start, min(start + _AT_A_TIME, data.shape[1]))


def known_variants(data: Data) -> KnownVariants | None:
    if data.vector("alleles", np.arange(0)) is None:
        return None
    return KnownVariants(lambda: (names_of(data, some).as_variants() for some in _stretches(data)))


def locate_features(data: Data, wanted: FeatureNames, options: ReadOptions, wanted_name: str) -> Match:
    """The data's column for each wanted feature. Both sides have names."""
    columns = np.concatenate([some[could_match(wanted, names_of(data, some))] for some in _stretches(data)])
    if not len(columns):
        return Match.plain(np.full(len(wanted.names), ABSENT))
    match = match_features(wanted, names_of(data, columns), options, wanted_name, data.name, may_be_aligned=False)
    return match._replace(columns=np.where(match.columns < 0, ABSENT, columns[match.columns]))


def find_features(data: Data, names: np.ndarray) -> np.ndarray:
    """The column of each name, or ABSENT, or SEVERAL."""
    names, found = np.asarray(names).astype(TEXT), np.full(len(names), ABSENT)
    for some in _stretches(data) if len(names) and has_names(data) else ():
        at = find_names(names, np.asarray(data.vector("feature_names", some)))
        again = (at == SEVERAL) | ((at != ABSENT) & (found != ABSENT))
        found = np.where(again, SEVERAL, np.where(at == ABSENT, found, some[0] + at))
    return found


def features_called(data: Data, names: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Masks of the features that have one of the names, and of the names that some feature has.

    The name of a categorical column stands for all its levels.
    """
    categorical = [column for column in data.reading.categorical if (names == column).any()]
    features = np.zeros(data.shape[1], bool)
    known = is_among(names, np.array(categorical, TEXT))
    for some in _stretches(data):
        own = np.asarray(data.vector("feature_names", some))
        features[some] = is_among(own, names) | are_levels(own, categorical)
        known |= is_among(names, own[features[some]])
    return features, known


def levels_of(data: Data) -> dict[str, list[str]]:
    """Of each categorical column."""
    levels: dict[str, list[str]] = {column: [] for column in data.reading.categorical}
    for some in _stretches(data) if levels else ():
        own = np.asarray(data.vector("feature_names", some))
        for column, words in levels.items():
            words += [name.removeprefix(level_name(column, "")) for name in own[are_levels(own, [column])].tolist()]
    return levels


def shares_an_id(data: Data, variants: FeatureNames) -> bool:
    """Whether the ID of one of these variants does not single it out in the data."""
    return variants.alleles is not None and bool((find_features(data, variants.names) == SEVERAL).any())


def is_human(data: Data) -> bool:
    """Whether PLINK's numbers for X, Y and MT may apply to the data's chromosomes."""
    for some in _stretches(data) if data.vector("chromosomes", np.arange(0)) is not None else ():
        names, codes = factorised(np.asarray(data.vector("chromosomes", some)))
        ends = np.zeros(len(names), np.int64)
        np.maximum.at(ends, codes, np.asarray(data.vector("positions", some)))
        if any(map(is_of_another_species, names.tolist(), ends.tolist())):
            return False
    return True


def as_mask(items: np.ndarray, length: int) -> np.ndarray | None:
    """None unless these are truth values, or a 0 or 1 for each of `length` things, which as positions would repeat."""
    kinds = set(map(type, items.tolist())) if items.dtype == object else {type(np.zeros(1, items.dtype).item())}
    are_flags = kinds == {int} and len(items) == length > 2 and np.isin(items, (0, 1)).all()
    return items.astype(bool) if are_flags or kinds <= {bool, np.bool_} else None


def feature_items(value: Any, items: np.ndarray, data: Data) -> np.ndarray:
    """The `items` of a list of features, with a mask as truth values; or if its pandas index says which, as those."""
    if (mask := as_mask(items, whole_of(data).shape[1])) is None:
        return items
    if not is_pandas(value, "Series"):
        return mask
    index = value.index.to_numpy()
    if index.dtype.kind in "iu" and np.array_equal(np.sort(index), np.arange(len(index))):
        return mask[np.argsort(index)]
    return as_text(index)[mask] if has_names(data) else mask


def with_levels(data: Data, names: Sequence[Any]) -> list[list[Any]]:
    """For each name, the features that it stands for: itself, or the levels of a categorical column."""
    levels = levels_of(data) if set(data.reading.categorical).intersection(names) else {}
    return [[level_name(name, level) for level in levels[name]] if name in levels else [name] for name in names]


def named_columns(data: Data, wanted: Sequence[str | int], what: str, may_lack_some: bool = False) -> np.ndarray:
    """A mask, or integers from 0, or text: names, or for data without names the indices that its file uses.

    An empty column that the data leaves out is ABSENT. So is a name that the data lacks, if it `may_lack_some`.
    """
    columns = _named_columns(whole_of(data), wanted, what, may_lack_some)
    return np.where(columns < 0, ABSENT, places_of(data, columns))


def _named_columns(data: Data, wanted: Sequence[str | int], what: str, may_lack_some: bool) -> np.ndarray:
    if all(isinstance(item, bool | np.bool_) for item in wanted):
        if len(wanted) != data.shape[1]:
            raise InputError(f"{what} is a mask of {len(wanted):,}, but {data.name} has {data.shape[1]:,} features")
        return np.flatnonzero(np.array(wanted))
    wanted = numbers_as_names(data, wanted, what)
    out = np.array([item if isinstance(item, int | np.integer) else ABSENT for item in wanted], np.int64)
    is_text = np.array([isinstance(item, str) for item in wanted], bool)
    text = [item for item in wanted if isinstance(item, str)]
    if text and has_names(data):
        out[is_text] = find_features(data, np.array(text))
    else:
        base = data.reading.index_base or 0
        out[is_text] = [int(item) - base if item.isdecimal() else ABSENT for item in text]
    is_bad = (out < 0) | (out >= data.shape[1])
    is_lacking = is_text & (out == ABSENT) & has_names(data)
    if may_lack_some and is_lacking.any() and not is_lacking.all():
        lacking = [wanted[at] for at in np.flatnonzero(is_lacking).tolist()]
        note = f"{what}: {len(lacking):,} of {len(wanted):,} are not among the features of {data.name}"
        events.emit(events.Note(f"{note}: {listed(lacking, 3)}", about_input=True))
        is_bad &= ~is_lacking
    if len(bad := np.flatnonzero(is_bad)):
        problem = "several features" if is_text[bad[0]] and out[bad[0]] == SEVERAL else "no feature"
        shown = listed([str(wanted[at]) for at in bad.tolist()])
        raise InputError(f"{what}: {data.name} has {problem} called {shown}. Check the names.")
    return out


def numbers_as_names(data: Data, wanted: Sequence[Any], what: str) -> Sequence[Any]:
    """An integer is a position. But where features are called by numbers, as by Entrez IDs, it may be a name."""
    numbers = [int(item) for item in wanted if isinstance(item, int | np.integer)]
    if not numbers or not has_names(data):
        return wanted
    columns = find_features(data, np.array(numbers).astype(TEXT))
    is_name = columns != ABSENT
    if np.array_equal(columns, numbers):
        return wanted
    if is_name.any() and not all(0 <= number < data.shape[1] for number in numbers):
        return [str(item) if isinstance(item, int | np.integer) else item for item in wanted]
    if is_name.all():
        doubt = f"{what} has numbers that are both names and positions of features of {data.name}"
        remedy = f"Give names as text, such as {str(numbers[0])!r}, or positions as a mask."
        if data.reading.kind == "pandas":
            raise InputError(f"{doubt}. {remedy}")
        warnings.warn(f"{doubt}, and they are taken as positions. {remedy}", SloresWarning, stacklevel=2)
    return wanted
