"""What a fit produces. `FittedPath` adds the methods that read data and write files."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from slores_ooc.checks.overlap import TrainingRows
from slores_ooc.checks.totals import Totals
from slores_ooc.errors import InputError
from slores_ooc.model.validation import CrossValidation
from slores_ooc.schema.covariates import Coding
from slores_ooc.schema.features import FeatureNames
from slores_ooc.schema.reading import Reading

#: A position on the path, or "best", "1se" or "all".
Index = int | str | None


@dataclass(frozen=True)
class Features:
    """The columns that are non-zero somewhere on the path, ascending, and what prediction needs to know of them."""

    indices: np.ndarray
    mean: np.ndarray
    deviation: np.ndarray
    names: np.ndarray | None = None
    #: For genotypes: the allele that each counts, its other allele, and its place.
    alleles: np.ndarray | None = None
    other_alleles: np.ndarray | None = None
    chromosomes: np.ndarray | None = None
    positions: np.ndarray | None = None
    #: What their values were like; see `checks/scale.py`.
    usual: np.ndarray | None = None
    #: The group that the user gave each, or "".
    groups: np.ndarray | None = None
    #: As in `Description`.
    references: np.ndarray | None = None
    aliases: np.ndarray | None = None
    #: The share of the training data's hard calls that were missing. None before format 3.
    uncalled: np.ndarray | None = None

    @staticmethod
    def of(
        indices: np.ndarray, mean: np.ndarray, deviation: np.ndarray, named: FeatureNames, usual: np.ndarray | None
    ) -> "Features":
        """Text is kept as Python strings, which pandas and scikit-learn understand."""
        plain = {
            name.removeprefix("feature_"): values.astype(object) if values.dtype.kind == "T" else values
            for name, values in named.vectors().items()
        }
        return Features(indices, mean, deviation, **plain, usual=usual)

    def identities(self) -> FeatureNames:
        return FeatureNames.read(lambda name: getattr(self, name.removeprefix("feature_")))


@dataclass(frozen=True, eq=False, repr=False)
class Terms:
    """The coefficients, with one layout however many classes there are."""

    #: Per model, lambdas x features.
    coefs: tuple[sp.csr_matrix, ...]
    #: Models x lambdas x (the intercept, then the covariates).
    unpenalised: np.ndarray
    has_offset: bool

    @property
    def n_models(self) -> int:
        return len(self.coefs)

    def then(self, other: "Terms") -> "Terms":
        """With the other's λ after its own."""
        coefs = tuple(sp.vstack(pair, format="csr") for pair in zip(self.coefs, other.coefs, strict=True))
        return Terms(coefs, np.concatenate([self.unpenalised, other.unpenalised], axis=1), self.has_offset)


@dataclass(frozen=True, eq=False, repr=False)
class Fitted:
    lambdas: np.ndarray
    lambda_max: float
    classes: np.ndarray
    terms: Terms
    covariate_names: tuple[str, ...]
    #: Per λ: the duality gap over all columns, divided by the null loss; the largest over the classes.
    gap: np.ndarray
    #: Per λ: whether that gap, and each fold's, is within the tolerance.
    converged: np.ndarray
    #: Per λ: how many columns safe screening kept.
    kept: np.ndarray
    features: Features
    #: How the training data was read.
    reading: Reading
    #: Columns that came closest to entering; a warm start gathers them at once.
    runners_up: np.ndarray
    cv: CrossValidation | None = None
    #: Why the path ends before the last λ that was asked for; None if it does not.
    stopped: str | None = None
    scans: int = 0
    bytes_read: int = 0
    #: Options, sizes, and where time and bytes went.
    record: dict[str, Any] = field(default_factory=dict)
    #: The scores on the val rows of a split.
    validation: CrossValidation | None = None
    #: What `evaluate` gives for the chosen λ on the val and on the test rows.
    validation_scores: dict[str, Any] | None = None
    test_scores: dict[str, Any] | None = None
    #: The model without any penalised feature, if it has more than an intercept.
    baseline: Terms | None = None
    #: None where every covariate is one numeric column, as in format 1.
    coding: Coding | None = None
    #: Of each categorical feature; None without any.
    levels: dict[str, list[str]] | None = None
    #: The classes make one model, whose probabilities are the softmax of their predictors.
    multinomial: bool = False
    #: The first class stands for every label but the second. None before format 3, where only its name tells.
    against_rest: bool | None = None
    #: For the checks of new data; None before format 3.
    training_rows: TrainingRows | None = None
    totals: Totals | None = None
    #: What was fitted: the family, the options that change the answer, and digests of the data and the side inputs.
    #: `verify_model` goes by it. None before format 3.
    problem: dict[str, Any] | None = None

    @property
    def held_out(self) -> CrossValidation | None:
        """The scores that choose λ."""
        return self.validation or self.cv

    @property
    def n_features(self) -> int:
        return self.terms.coefs[0].shape[1]

    @property
    def n_nonzero(self) -> np.ndarray:
        """Per λ, the features that any class uses."""
        first, *others = self.terms.coefs
        return np.diff(sum(map(abs, others), abs(first)).indptr)

    @property
    def chosen_index(self) -> int:
        """The choice of the val rows or of cross-validation, or else the last λ."""
        return position_of(self, None)


def position_of(path: Fitted, index: Index) -> int:
    count = len(path.lambdas)
    held_out = path.held_out
    if not count:
        raise InputError(f"this path has no model, because {path.stopped}")
    if index is None:
        return held_out.chosen_index if held_out else count - 1
    if held_out and index == "best":
        return held_out.best_index
    if path.cv and index == "1se":
        return path.cv.one_se_index
    if not isinstance(index, int | np.integer) or not -count <= index < count:
        also = ', "best" or "1se"' if path.cv else ' ("best" needs --cv or --split, and "1se" needs --cv)'
        raise InputError(f"the index {index!r} is not on the path. Give one from 0 to {count - 1}{also}.")
    return int(index) % count


def positions_of(path: Fitted, index: Index) -> list[int]:
    return list(range(position_of(path, -1) + 1)) if index == "all" else [position_of(path, index)]


def weights_at(path: Fitted, position: int) -> np.ndarray:
    """Models x `features`, at one λ."""
    out = np.zeros((path.terms.n_models, len(path.features.indices)))
    for row, coef in zip(out, path.terms.coefs, strict=True):
        span = slice(*coef.indptr[position : position + 2])
        row[path.features.indices.searchsorted(coef.indices[span])] = coef.data[span]
    return out


def used_weights(path: Fitted, positions: list[int]) -> tuple[np.ndarray, sp.csr_matrix]:
    """The places in `path.features` that are used, and (positions, models) x those."""
    coefs = sp.vstack([coef[positions] for coef in path.terms.coefs], format="csr")
    coefs = coefs[np.arange(coefs.shape[0]).reshape(-1, len(positions)).T.ravel()]
    columns, places = np.unique(coefs.indices, return_inverse=True)
    weights = sp.csr_matrix((coefs.data, places, coefs.indptr), shape=(coefs.shape[0], len(columns)))
    return path.features.indices.searchsorted(columns), weights


def coding_of(path: Fitted) -> Coding:
    return path.coding or Coding(path.covariate_names)


def feature_titles(path: Fitted) -> list[str]:
    """Of `features`. A feature without a name goes by its index in the file that it came from."""
    if path.features.names is not None:
        return path.features.names.tolist()
    return [str(index + (path.reading.index_base or 0)) for index in path.features.indices.tolist()]


class Effect(NamedTuple):
    """A feature's largest coefficient at one λ."""

    name: str
    coefficient: float
    #: Whose model that is, and the feature's place in `path.features`.
    model: int
    place: int


def largest_effects(path: Fitted, position: int, count: int) -> list[Effect]:
    """Features by the effect of one standard deviation."""
    weights = weights_at(path, position)
    names = feature_titles(path)
    models = np.abs(weights).argmax(axis=0)
    largest = weights[models, np.arange(weights.shape[1])]
    order = np.argsort(-np.abs(largest) * path.features.deviation, kind="stable")
    return [
        Effect(names[at], float(largest[at]), int(models[at]), at) for at in order[largest[order] != 0][:count].tolist()
    ]


def allele_of(path: Fitted, place: int) -> str | None:
    """The allele that a feature counts; None if it is no variant."""
    return None if path.features.alleles is None else path.features.alleles[place] or None


def is_against_rest(path: Fitted) -> bool:
    classes = path.classes.tolist()
    is_named_so = len(classes) == 2 and classes[0] == f"not {classes[1]}"
    return is_named_so if path.against_rest is None else path.against_rest


def likeliest(path: Fitted, predictors: np.ndarray) -> np.ndarray:
    """The labels, from linear predictors whose last axis is over the models."""
    binary = path.terms.n_models == 1
    return path.classes[(predictors[..., 0] > 0).astype(int) if binary else predictors.argmax(axis=-1)]
