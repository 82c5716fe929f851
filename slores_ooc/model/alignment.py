"""Where new data keeps a model's features."""

from typing import NamedTuple

import numpy as np

from slores_ooc import events, findings
from slores_ooc.blocks.missing import find_gaps
from slores_ooc.errors import InputError
from slores_ooc.intake.lookup import has_names, levels_of, locate_features, names_of
from slores_ooc.model.fitted import Fitted
from slores_ooc.read_options import ReadOptions
from slores_ooc.scan.data import Data
from slores_ooc.schema.features import ABSENT, FeatureNames, Match, find_names, none_in_common
from slores_ooc.schema.levels import are_levels, unseen_note
from slores_ooc.schema.names import TEXT, listed
from slores_ooc.schema.samples import is_shuffled_range

_MODEL = "the model"
#: With fewer samples, column means are too noisy to show that columns are off by one.
_ENOUGH_SAMPLES = 30
#: How many of the model's features are looked at for that, and how much nearer the other means must be.
_WITNESSES = 200
_CLEARLY_NEARER = 0.5
#: A column with so many levels is expected to get new ones, but not for nearly all to be new, as in another coding.
_MANY_LEVELS = 100
_NEARLY_ALL = 0.9


class Alignment(NamedTuple):
    """For each used feature of a model."""

    match: Match
    #: The data has no such column, as opposed to leaving an all-zero one unsaid.
    absent: np.ndarray


def align(path: Fitted, data: Data, used: np.ndarray, options: ReadOptions, quietly: bool = False) -> Alignment:
    """`used` are places in `path.features`, and `options` those that the user gave.

    A second look at the same data is taken `quietly`, since its doubts have been reported.
    """
    if path.features.names is not None and has_names(data):
        # A level that no sample has is a column of zeros.
        is_level = are_levels(path.features.names[used], data.reading.categorical)
        match = _by_name(path, data, used, options, bool(is_level.any()))
        return Alignment(match, (match.columns < 0) & ~is_level)
    return Alignment(Match.plain(_by_position(path, data, used, options, quietly)), np.zeros(len(used), bool))


def _by_name(path: Fitted, data: Data, used: np.ndarray, options: ReadOptions, has_levels: bool) -> Match:
    wanted = path.features.identities().take(used)
    columns = path.features.indices[used]
    if not len(used) or (data.shape[1] == path.n_features and names_of(data, columns).equals(wanted)):
        return Match.plain(columns)
    match = locate_features(data, wanted, options, _MODEL)
    if (match.columns < 0).all() and not has_levels:
        own = names_of(data, np.arange(min(data.shape[1], 3)))
        raise none_in_common(wanted, own, _MODEL, data.name, match.remark)
    return match


def report_absent(
    path: Fitted, data: Data, used: np.ndarray, found: Alignment, effects: np.ndarray, missing: str | None
) -> None:
    """Refuse absent features, or if the user said what stands for them, warn. `effects` are per standard deviation."""
    absent = np.flatnonzero(found.absent)
    if not len(absent):
        return
    names: FeatureNames = path.features.identities().take(used)
    share = effects[absent].sum() / (effects.sum() or 1)
    lack = (
        f"{data.name} lacks {len(absent):,} of the model's {len(used):,} features: {names.shown(absent)}. "
        f"They carry {share:.1%} of its weight. {found.match.remark}"
    ).rstrip()
    if missing not in ("mean", "zero"):
        raise InputError(f"{lack} Supply them, or have them filled with --missing mean or --missing zero.")
    filling = "their training means" if missing == "mean" else "zero"
    if missing == "zero" and names.alleles is not None:
        filling += ", which is a homozygous genotype; if they were not typed, use --missing mean"
    findings.report("absent_features", f"{lack} They are filled with {filling}.", len(absent))


def report_unseen_levels(path: Fitted, data: Data) -> None:
    """Columns of many levels, such as those of a log, get new ones every day. That is noted, but is no finding."""
    found = levels_of(data)
    growing = []
    for column, known in (path.levels or {}).items():
        unseen = sorted(set(found.get(column, ())) - set(known))
        if not unseen:
            continue
        if len(known) >= _MANY_LEVELS and len(unseen) < _NEARLY_ALL * len(found[column]):
            growing.append(column)
        else:
            message = unseen_note(data.name, column, unseen, "They have no effect.")
            findings.report("unseen_levels", message, len(unseen))
    if growing:
        events.emit(events.Note(f"{data.name} has new levels of {listed(growing)}, which have no effect"))


def _by_position(path: Fitted, data: Data, used: np.ndarray, options: ReadOptions, quietly: bool) -> np.ndarray:
    trained = path.reading
    width = data.shape[1]
    more = width - path.n_features
    if not more and (numbered := _by_number(path, data, used)) is not None:
        return numbered
    # LIBSVM text does not say how wide it is, so another file, or a sparse matrix made from one, may be wider.
    if more and not (data.reading.open_ended or (more > 0 and data.sparse and trained.open_ended)):
        raise InputError(
            f"{data.name} has {width:,} features, but the model was fitted on {path.n_features:,}. Give the "
            "same columns."
        )
    columns = path.features.indices[used] - (_index_shift(path, data) if options.index_base is None else 0)
    if not quietly:
        _report_positions(path, data, used, options)
    return np.where((columns >= 0) & (columns < width), columns, ABSENT)


def _report_positions(path: Fitted, data: Data, used: np.ndarray, options: ReadOptions) -> None:
    """Say that the columns go by position, and what may be wrong with that."""
    trained = path.reading
    columns = path.features.indices[used]
    more = data.shape[1] - path.n_features
    bases = (trained.index_base, data.reading.index_base) if options.index_base is None else None
    if bases == (None, 1) and data.reading.base_guessed and more < 0:
        doubt = f"{data.name} has neither index 0 nor index {path.n_features}, and was taken to count from 1"
        _doubt(path, data, used, columns - 1, doubt, "confirm or correct that with --index-base")
    if bases == (1, None) and trained.base_guessed and more > 0:
        doubt = f"the model's file had no index 0 and was taken to count from 1, but {data.name} is wider"
        _doubt(path, data, used, columns + 1, doubt, "to confirm or correct that, fit with --index-base")
    if options.index_base == 0 and trained.base_guessed:
        message = (
            f"index 0 of {data.name} is taken for index 1 of the model's data, and so on. If equal indices mean the "
            "same feature in both, use --drop 0 in place of --index-base 0."
        )
        findings.report("index_base", message)
    if more > 0:
        events.emit(events.Note(f"{data.name} has {more:,} features past the model's; they are ignored", True))
    if path.features.names is not None:
        events.emit(events.Note(f"{data.name} has no feature names, so its columns are matched by position"))
    elif has_names(data):
        events.emit(events.Note(f"the model has no feature names, so the columns of {data.name} go by position"))


def _by_number(path: Fitted, data: Data, used: np.ndarray) -> np.ndarray | None:
    """pandas' default column names 0, 1, 2, ... count as no names, but they are names once they are shuffled."""
    if has_names(data):
        own = np.asarray(data.vector("feature_names"))
        return find_names(path.features.indices[used].astype(TEXT), own) if is_shuffled_range(own) else None
    if path.features.names is not None and data.reading.kind == "pandas":
        found = find_names(path.features.names[used].astype(TEXT), np.arange(data.shape[1]).astype(TEXT))
        return found if (found >= 0).all() else None
    return None


def _index_shift(path: Fitted, data: Data) -> int:
    """LIBSVM text without index 0 is taken to count from 1, which another data set may show to be wrong."""
    bases = path.reading.index_base, data.reading.index_base
    if bases == (1, 0) and data.reading.zero_came_later and path.reading.base_guessed:
        return -1
    if bases == (1, 0):
        raise InputError(f"{data.name} counts features from 0, but the model's data counted from 1. Renumber the file.")
    return int(bases == (0, 1) and data.reading.base_guessed)


def _doubt(path: Fitted, data: Data, used: np.ndarray, other: np.ndarray, doubt: str, remedy: str) -> None:
    """Warn; or refuse, if the means of the `other` columns are clearly nearer to the training data's."""
    if data.shape[0] >= _ENOUGH_SAMPLES and len(used):
        some = np.unique(np.linspace(0, len(used) - 1, _WITNESSES).astype(int))
        mean = path.features.mean[used[some]]
        deviation = path.features.deviation[used[some]]
        taken, instead = (
            np.sum(np.abs(_means(data, columns[some]) - mean) / np.where(deviation > 0, deviation, 1))
            for columns in (path.features.indices[used], other)
        )
        if instead < _CLEARLY_NEARER * taken:
            raise InputError(f"{doubt}, and its columns look to be off by one; {remedy}")
    findings.report("index_base", f"{doubt}; {remedy}")


def _means(data: Data, columns: np.ndarray) -> np.ndarray:
    means = np.zeros(len(columns))
    for at in np.flatnonzero((columns >= 0) & (columns < data.shape[1])).tolist():
        means[at] = find_gaps(data.take_raw(columns[at : at + 1])).mean[0]
    return means
