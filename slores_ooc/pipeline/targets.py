"""Labels as classes, class weights, and folds."""

import numbers
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from slores_ooc.errors import InputError
from slores_ooc.pipeline.options import check_number
from slores_ooc.schema.classes import find_class
from slores_ooc.store.store import plain

MAX_CLASSES = 1000
#: More samples than this, each with a label of its own, are IDs or measurements rather than a toy example.
_TOY_SAMPLES = 5


class Targets(NamedTuple):
    classes: np.ndarray
    #: Per sample, its index in `classes`.
    codes: np.ndarray
    #: The first class stands for several labels.
    against_rest: bool = False

    @staticmethod
    def of(labels: np.ndarray, positive: Any, name: str, counted: np.ndarray | None = None) -> "Targets":
        """Only the classes of the `counted` rows exist. With `positive`, every other label is the negative class."""
        if labels.dtype.kind == "T":
            distinct, codes = np.unique(labels, return_inverse=True)
        else:  # far faster than sorting them with their places
            distinct = np.unique(labels)
            codes = distinct.searchsorted(labels)
        present = np.flatnonzero(np.bincount(codes, counted, len(distinct)))
        classes = plain(distinct[present])
        codes = np.minimum(present.searchsorted(codes), len(present) - 1)
        if len(classes) < 2:
            rows = "sample" if counted is None else "training sample with a positive weight"
            raise InputError(
                f"{name}: every {rows} has the label {classes.tolist()[0]!r}. A model needs two classes, not one class."
            )
        if positive is not None:
            at = _find(classes, positive, "--positive")
            pair = (
                classes[[1 - at, at]]
                if len(classes) == 2
                else np.array([f"not {classes[at]}", str(classes[at])], object)
            )
            return Targets(pair, (codes == at).astype(np.int16), against_rest=len(classes) > 2)
        fractional = classes.dtype.kind == "f" and (classes != np.round(classes)).any()
        found = f"{name} has {len(classes):,} different labels, such as {classes[:3].tolist()}"
        if len(classes) > 2 and fractional:
            raise InputError(
                f"{found}: they look continuous, and only classes are fitted. Check --label, or divide the "
                "quantity into classes."
            )
        if len(classes) > MAX_CLASSES:
            raise InputError(
                f"{found}: they look continuous, or pass the limit of {MAX_CLASSES:,} classes. Check --label; if "
                "they are classes, fit one against the rest with --positive."
            )
        if len(classes) == len(labels) > _TOY_SAMPLES:
            raise InputError(
                f"{name}: each of the {len(labels):,} samples has a label of its own, such as {classes[:3].tolist()}. "
                "They look like IDs or measurements; check --label and --labels."
            )
        return Targets(classes, codes.astype(np.int16))

    def signs(self) -> list[np.ndarray]:
        """One ±1 vector for two classes, else one per class."""
        wanted = [1] if len(self.classes) == 2 else range(len(self.classes))
        return [np.where(self.codes == code, 1, -1).astype(np.int8) for code in wanted]

    def weighted(self, weights: np.ndarray, class_weight: Any) -> np.ndarray:
        if class_weight is None:
            return weights
        if isinstance(class_weight, str) and class_weight == "balanced":
            totals = np.bincount(self.codes, weights, len(self.classes))
            return weights / np.where(totals > 0, totals, 1)[self.codes]
        if not isinstance(class_weight, Mapping):
            raise InputError(f'--class-weight must be "balanced" or a weight per label, not {class_weight!r}')
        per_class = np.ones(len(self.classes))
        for label, weight in class_weight.items():
            if not isinstance(weight, numbers.Real) or not 0 < float(weight) < np.inf:
                raise InputError(f"--class-weight for {label!r} must be a positive number, not {weight!r}")
            per_class[_find(self.classes, label, "--class-weight")] = weight
        return weights * per_class[self.codes]


def _find(classes: np.ndarray, label: Any, flag: str) -> int:
    if (at := find_class(classes.tolist(), label)) is None:
        raise InputError(f"{flag}: no sample has the label {label!r}. The labels are {classes[:10].tolist()}.")
    return at


class Fold(NamedTuple):
    """How often each sample counts: one byte each, unless a sample is listed more than 255 times."""

    train: np.ndarray
    test: np.ndarray


def make_folds(
    cv: Any,
    groups: np.ndarray | None,
    seed: int,
    targets: Targets,
    counted: np.ndarray,
    train: np.ndarray,
    chosen: np.ndarray,
) -> list[Fold]:
    """`cv` is a number of folds, an array with each sample's fold, a scikit-learn splitter, or (train, test) pairs.

    Folds are drawn within `train`, of which the `counted` samples have a weight. Pairs number the samples as they were
    before some were `chosen`. All three are masks.
    """
    if cv is None:
        return []
    n_samples = len(counted)
    if isinstance(cv, numbers.Number):
        splits = _stratified(cv, groups, seed, targets.codes, np.flatnonzero(counted))
    elif isinstance(cv, np.ndarray):
        ids = np.unique(cv, return_inverse=True)[1]
        if not 0 < ids.max() < 1000:
            raise InputError(f"--folds names {ids.max() + 1:,} folds. Give from 2 to 1,000; for groups use --groups.")
        splits = [(ids != fold, ids == fold) for fold in range(ids.max() + 1)]
    elif isinstance(cv, list | tuple):
        splits = [[_counts(rows, len(chosen))[chosen] for rows in pair] for pair in cv]
    else:
        splits = _from_splitter(cv, groups, targets.codes, np.flatnonzero(train))
    if not isinstance(cv, list | tuple):
        splits = [[_counts(rows, n_samples) for rows in split] for split in splits]
    folds = [Fold(*(counts * counted for counts in split)) for split in splits]
    for number, fold in enumerate(folds):
        sizes = np.bincount(targets.codes[fold.train > 0], minlength=len(targets.classes))
        if not sizes.all():
            raise InputError(
                f"fold {number} leaves no sample of class {targets.classes.tolist()[sizes.argmin()]!r} to train on. "
                "Every class needs samples in at least two folds."
            )
        if np.logical_and(fold.train, fold.test).any():
            raise InputError(f"fold {number} trains on samples that it also holds out. Keep the two apart.")
        if not fold.test.any():
            raise InputError(f"fold {number} holds out no sample with a positive weight. Use fewer folds.")
    return folds


def _from_splitter(splitter: Any, groups: np.ndarray | None, codes: np.ndarray, rows: np.ndarray) -> list[Any]:
    try:
        splits = list(splitter.split(np.zeros((len(rows), 1)), codes[rows], None if groups is None else groups[rows]))
    except ValueError as error:
        raise InputError(f"cannot split the samples: {error}") from None
    return [[np.repeat(rows, _counts(own, len(rows))) for own in split] for split in splits]


def _counts(rows: Any, n_samples: int) -> np.ndarray:
    """From indices or a mask."""
    try:
        listed = np.arange(n_samples)[list(rows) if isinstance(rows, tuple) else rows]
        counts = np.bincount(listed, minlength=n_samples)
    except (IndexError, ValueError) as error:
        raise InputError(f"a fold does not fit the {n_samples:,} samples: {error}") from None
    return counts.astype(np.min_scalar_type(counts.max()))


def lists_folds(cv: Any) -> bool:
    """Whether `cv` gives each sample's fold, rather than a count, a splitter or (train, test) pairs."""
    is_splitter = hasattr(cv, "split") and not isinstance(cv, str)
    is_pairs = isinstance(cv, list | tuple) and bool(cv) and isinstance(cv[0], list | tuple)
    return not (cv is None or isinstance(cv, numbers.Number) or is_splitter or is_pairs)


def check_metric(metric: str, folds: list[Fold], targets: Targets) -> None:
    if metric == "auc" and not any(np.ptp(targets.codes[fold.test > 0]) for fold in folds):
        raise InputError(
            "--metric auc cannot choose lambda: no fold holds out two classes, so none has an AUC. "
            "Use larger folds, or --metric deviance."
        )


def _stratified(count: Any, groups: np.ndarray | None, seed: int, codes: np.ndarray, rows: np.ndarray) -> list[Any]:
    check_number(count, "--cv", 1, min(1000, len(rows)), whole=True)
    check_number(seed, "--seed", -1, 2**32 - 1, whole=True)
    if groups is None:
        fold_of = _deal(codes[rows], count, seed)
        return [(rows[fold_of != fold], rows[fold_of == fold]) for fold in range(count)]
    from sklearn.model_selection import StratifiedGroupKFold

    groups = np.unique(groups[rows], return_inverse=True)[1]
    try:
        splits = StratifiedGroupKFold(count, shuffle=True, random_state=seed).split(rows, codes[rows], groups)
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # a rare class: some folds lack an AUC
            return [(rows[train], rows[test]) for train, test in splits]
    except ValueError as error:
        raise InputError(f"cannot make --cv {count} folds from these groups ({error}). Use fewer folds.") from None


def _deal(codes: np.ndarray, count: int, seed: int) -> np.ndarray:
    """Deal the samples to the folds like cards, class after class.

    These are the folds of scikit-learn's shuffled StratifiedKFold, whose import would take 120 MB of the budget.
    """
    fold_of = np.empty(len(codes), np.int16)
    random = np.random.RandomState(seed)
    dealt = 0
    for first in np.sort(np.unique(codes, return_index=True)[1]):
        members = np.flatnonzero(codes == codes[first])
        fold_of[members] = random.permutation(np.sort(np.arange(dealt, dealt + len(members)) % count))
        dealt += len(members)
    return fold_of
