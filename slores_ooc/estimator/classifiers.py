"""Classifiers for one λ, and for a λ chosen by cross-validation. scikit-learn calls λ alpha."""

import numbers
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from scipy.special import expit
from sklearn.base import ClassifierMixin
from sklearn.utils.validation import check_is_fitted, check_random_state

from slores_ooc.errors import BudgetError, InputError
from slores_ooc.estimator.base import (
    SloresEstimator,
    as_input_errors,
    by_position,
    check_roles,
    class_weights,
    is_outside_memory,
    opened,
    sample_weights,
)
from slores_ooc.model.serving import MATRICES
from slores_ooc.model.validation import METRICS, log_probabilities
from slores_ooc.option import Number
from slores_ooc.pipeline.fit import fit_path
from slores_ooc.problem.spec import MAX_LAMBDAS
from slores_ooc.store.store import Store

_SHARED = ("l1_ratio", "standardize", "fit_intercept", "class_weight", "penalty_factor", "tol", "memory", "client")
_PREPARING = ("normalize", "extract", "exclude", "min_maf", "max_missing", "missing")
_STRUCTURE = ("multi_class", "feature_groups")


class _Classifier(ClassifierMixin, SloresEstimator):
    #: Tells SelectFromModel to keep the non-zero coefficients, rather than those above the mean.
    penalty = "l1"
    #: An estimator that was pickled before it had these parameters has these values.
    normalize: str | None = None
    missing: str | None = None
    extract: Any = None
    exclude: Any = None
    min_maf: float | None = None
    max_missing: float | None = None
    multi_class: str = "ovr"
    feature_groups: Any = None

    def _fit(self, X: Any, y: Any, sample_weight: Any, **options: Any) -> Self:
        check_roles(X, y=y, sample_weight=sample_weight)
        X, y = self._training_data(X, y)
        shared = {name: getattr(self, name) for name in (*_SHARED, *_PREPARING, *_STRUCTURE)}
        shared["class_weight"] = class_weights(self.class_weight, X, y)
        path = fit_path(X, y, sample_weight=sample_weights(sample_weight), **shared, **options)
        if not len(path.lambdas):
            raise BudgetError(f"no model was fitted, because {path.stopped}")
        at = path.chosen_index
        self.path_ = path
        self._index = at
        has_levels = path.levels and not is_outside_memory(X)  # each categorical column was encoded as several
        self.n_features_in_ = len(self.feature_names_in_) if has_levels else path.n_features
        self.classes_ = path.classes.astype(y.dtype) if isinstance(y, np.ndarray) else path.classes
        self.coef_ = np.vstack([coef[at].toarray() for coef in path.terms.coefs])
        self.intercept_ = path.terms.unpenalised[:, at, 0].copy()
        self.alpha_ = float(path.lambdas[at])
        self.gap_ = float(path.gap[at])
        self.converged_ = bool(path.converged.all() and not path.stopped)
        return self

    def decision_function(self, X: Any) -> np.ndarray:
        """The linear predictor: one per sample, or with more than two classes one per sample and class."""
        if (values := self._quick_predictors(X)) is not None:
            return values
        check_is_fitted(self, "path_")
        return self.path_.decision_function(
            self._new_data(X), self.path_.chosen_index, memory=self.memory, client=self.client
        )

    def _quick_predictors(self, X: Any) -> np.ndarray | None:
        """scikit-learn's checks take far longer than scoring a row, so they are left to input that would fail them."""
        state = vars(self)
        if "_index" not in state or "feature_names_in_" in state:
            return None
        if type(X) not in MATRICES:
            return None
        if getattr(X, "format", None) != "csr":  # only there does scoring look at every value
            values = X if type(X) is np.ndarray else X.data
            if not (values.dtype.kind in "iuf" and np.isfinite(values).all()):
                return None
        return self.path_.quick_predictors(X, self._index, {} if self.memory is None else {"memory": self.memory})

    def predict_log_proba(self, X: Any) -> np.ndarray:
        """Samples x classes."""
        values = self.decision_function(X)
        return log_probabilities(values.reshape(len(values), -1), self.path_.multinomial)

    def predict_proba(self, X: Any) -> np.ndarray:
        """Samples x classes."""
        values = self.decision_function(X)
        if values.ndim > 1:
            return np.exp(log_probabilities(values, self.path_.multinomial))
        both = np.empty((len(values), 2))
        np.subtract(1, expit(values, both[:, 1]), both[:, 0])
        return both

    def predict(self, X: Any) -> np.ndarray:
        """The likeliest label."""
        values = self.decision_function(X)
        return self.classes_[(values > 0).astype(int) if values.ndim == 1 else values.argmax(axis=1)]

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """The accuracy. `y` defaults to a store's own labels."""
        if y is None:
            X = opened(X)
            if not isinstance(X, Store) or (y := X.labels) is None:
                raise InputError("score needs labels. Give y, or a store that has labels.")
        return super().score(X, by_position(y), sample_weights(sample_weight))


class SloresClassifier(_Classifier):
    """Minimises the mean logistic loss plus `alpha` times the L1 norm, with an unpenalised intercept.

    The other parameters are those of `fit_path`. `fit` sets `coef_`, `intercept_`, `classes_`, `alpha_`, `gap_`,
    `converged_` and `path_`; see docs/scikit-learn.md.
    """

    def __init__(
        self,
        alpha: float = 0.01,
        *,
        l1_ratio: float = 1.0,
        standardize: bool = False,
        fit_intercept: bool = True,
        class_weight: str | Mapping[Any, float] | None = None,
        penalty_factor: Any = None,
        tol: float = 1e-6,
        memory: int | str | None = None,
        client: Any = None,
        normalize: str | None = None,
        missing: str | None = None,
        extract: Any = None,
        exclude: Any = None,
        min_maf: float | None = None,
        max_missing: float | None = None,
        multi_class: str = "ovr",
        feature_groups: Any = None,
    ) -> None:
        self.alpha = alpha
        self.l1_ratio = l1_ratio
        self.standardize = standardize
        self.fit_intercept = fit_intercept
        self.class_weight = class_weight
        self.penalty_factor = penalty_factor
        self.tol = tol
        self.memory = memory
        self.client = client
        self.normalize = normalize
        self.missing = missing
        self.extract = extract
        self.exclude = exclude
        self.min_maf = min_maf
        self.max_missing = max_missing
        self.multi_class = multi_class
        self.feature_groups = feature_groups

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """`X` is a matrix, a data frame, AnnData, a store or a path; `y` defaults to a store's or file's labels."""
        Number(0, 1e150)(self.alpha, "alpha")
        return self._fit(X, y, sample_weight, lambdas=[self.alpha])


class SloresClassifierCV(_Classifier):
    """`SloresClassifier` with alpha chosen by cross-validation, all folds sharing the same scans.

    `alphas` is a list, or how many to try from λ_max down to `min_ratio` times it. `cv` is a number of stratified
    folds, shuffled by `random_state`; a splitter; or (train, test) pairs. `fit` also sets `alphas_` and `cv_results_`.
    """

    patience: int | None = None

    def __init__(
        self,
        cv: Any = 5,
        *,
        alphas: int | Sequence[float] = 100,
        min_ratio: float = 0.01,
        metric: str = "deviance",
        choice: str = "best",
        patience: int | None = None,
        random_state: Any = 0,
        l1_ratio: float = 1.0,
        standardize: bool = False,
        fit_intercept: bool = True,
        class_weight: str | Mapping[Any, float] | None = None,
        penalty_factor: Any = None,
        tol: float = 1e-6,
        memory: int | str | None = None,
        client: Any = None,
        normalize: str | None = None,
        missing: str | None = None,
        extract: Any = None,
        exclude: Any = None,
        min_maf: float | None = None,
        max_missing: float | None = None,
        multi_class: str = "ovr",
        feature_groups: Any = None,
    ) -> None:
        self.cv = cv
        self.alphas = alphas
        self.min_ratio = min_ratio
        self.metric = metric
        self.choice = choice
        self.patience = patience
        self.random_state = random_state
        self.l1_ratio = l1_ratio
        self.standardize = standardize
        self.fit_intercept = fit_intercept
        self.class_weight = class_weight
        self.penalty_factor = penalty_factor
        self.tol = tol
        self.memory = memory
        self.client = client
        self.normalize = normalize
        self.missing = missing
        self.extract = extract
        self.exclude = exclude
        self.min_maf = min_maf
        self.max_missing = max_missing
        self.multi_class = multi_class
        self.feature_groups = feature_groups

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None, groups: Any = None) -> Self:
        """As `SloresClassifier.fit`. Samples of one group stay in one fold."""
        check_roles(X, groups=groups)
        grid: dict[str, Any] = {"lambdas": self.alphas}
        if np.ndim(self.alphas) == 0:
            Number(0, MAX_LAMBDAS, whole=True)(self.alphas, "alphas, unless it is a list,")
            grid = {"n_lambdas": self.alphas, "min_ratio": self.min_ratio}
        seed = self.random_state
        if not isinstance(seed, numbers.Integral):
            with as_input_errors():
                seed = check_random_state(seed).randint(2**31 - 1)
        folds = {"cv": 5 if self.cv is None else self.cv, "groups": by_position(groups)}
        if isinstance(folds["cv"], numbers.Number):
            folds["seed"] = seed
        self._fit(X, y, sample_weight, metric=self.metric, choice=self.choice, patience=self.patience, **grid, **folds)
        curves = self.path_.cv
        assert curves is not None
        self.alphas_ = self.path_.lambdas
        self.cv_results_ = {"alpha": self.alphas_, "n_nonzero": self.path_.n_nonzero}
        for metric in METRICS:
            self.cv_results_ |= {f"mean_{metric}": curves.mean(metric), f"se_{metric}": curves.standard_error(metric)}
        return self
