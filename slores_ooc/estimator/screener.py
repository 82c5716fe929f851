"""Safe screening as a feature selector, to put before any other solver."""

import warnings
from typing import Any, Self

import numpy as np
import scipy.sparse as sp
from sklearn.feature_selection import SelectorMixin
from sklearn.utils.validation import check_is_fitted

from slores_ooc.blocks.missing import filled
from slores_ooc.errors import InputError, SloresWarning
from slores_ooc.estimator.base import (
    SloresEstimator,
    as_input_errors,
    by_position,
    check_known,
    is_named,
    is_outside_memory,
    opened,
    sample_weights,
)
from slores_ooc.intake.opening import open_data
from slores_ooc.memory import Budget
from slores_ooc.option import Number
from slores_ooc.pipeline.screening.screen import screen
from slores_ooc.pipeline.screening.screened import Screening, fill_values, screened_names
from slores_ooc.pipeline.targets import Targets
from slores_ooc.readers import ReadOptions
from slores_ooc.readers.objects import feature_names, is_anndata, is_frame, is_pandas, name_of
from slores_ooc.scan.resources import Resources
from slores_ooc.schema.names import is_among
from slores_ooc.store.store import Store, reader_of

_SHARED = ("rule", "standardize", "l1_ratio", "fit_intercept", "penalty_factor", "feature_groups", "memory", "client")


def _pandas_columns(X: Any) -> list[Any] | None:
    return X.columns.tolist() if is_pandas(X, "DataFrame") else None


def _counted(weights: Any, n_samples: int) -> np.ndarray | None:
    """A mask of the samples with a weight. If the weights are faulty, `screen` will say how."""
    weights = np.asarray(weights)
    is_sound = weights.dtype.kind in "biuf" and weights.shape == (n_samples,) and (weights > 0).any()
    return weights > 0 if is_sound else None


def _over_all_columns(kept: np.ndarray, X: Any, found: Screening) -> np.ndarray:
    """A frame's column that serves as a weight, an offset or a covariate was no feature, and is not kept."""
    titles = feature_names(X) if is_frame(X) else None
    if titles is None or len(titles) == len(kept):
        return kept
    out = np.zeros(len(titles), bool)
    out[is_among(titles, np.asarray(screened_names(found)))] = kept
    return out


def _store(X: Any) -> Store:
    if not isinstance(store := opened(X), Store):
        raise InputError(f"SloresScreener takes a matrix in memory or a store, and {X} is neither. Ingest it first.")
    return store


class SloresScreener(SelectorMixin, SloresEstimator):
    """Drops the columns that are proved to be zero in the L1 logistic model at `alpha`, and at any larger alpha.

    `ratio`, if given, takes the place of `alpha`, as a share of λ_max. The other parameters, and those of `fit`, state
    the model as for `fit_path`. With more than two classes, a column stays if any class against the rest may need it.
    """

    #: A screener that was pickled before it had these parameters has these values.
    l1_ratio: float = 1.0
    fit_intercept: bool = True
    penalty_factor: Any = None
    feature_groups: Any = None
    #: What stood for a missing value in each kept column of the store that it was fitted on, if that has any.
    _fills: np.ndarray | None = None

    def __init__(
        self,
        alpha: float = 0.01,
        *,
        ratio: float | None = None,
        rule: str = "tight",
        standardize: bool = False,
        memory: int | str | None = None,
        client: Any = None,
        l1_ratio: float = 1.0,
        fit_intercept: bool = True,
        penalty_factor: Any = None,
        feature_groups: Any = None,
    ) -> None:
        self.alpha = alpha
        self.ratio = ratio
        self.rule = rule
        self.standardize = standardize
        self.memory = memory
        self.client = client
        self.l1_ratio = l1_ratio
        self.fit_intercept = fit_intercept
        self.penalty_factor = penalty_factor
        self.feature_groups = feature_groups

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def fit(
        self, X: Any, y: Any = None, sample_weight: Any = None, *, offset: Any = None, covariates: Any = None
    ) -> Self:
        """`X` is a matrix, a data frame, AnnData or a store; `y` defaults to a store's labels."""
        name, value = ("alpha", self.alpha) if self.ratio is None else ("ratio", self.ratio)
        Number(0, 1e150)(value, name)
        X, y = self._training_data(_store(X) if is_outside_memory(X) else X, y)
        self._pandas_columns = _pandas_columns(X)
        labels = getattr(X, "labels", None) if y is None else np.asarray(by_position(y))
        weights = sample_weights(sample_weight)
        classes = (
            [] if labels is None else Targets.of(labels, None, "y", _counted(weights, len(labels))).classes.tolist()
        )
        how = {name: getattr(self, name) for name in _SHARED}
        how |= {"sample_weight": weights, "offset": by_position(offset), "covariates": by_position(covariates)}

        def each_class(**grid: Any) -> list[Screening]:
            return [screen(X, y, positive=label, **grid, **how) for label in (classes if len(classes) > 2 else [None])]

        found = each_class(lambdas=[value]) if self.ratio is None else each_class(ratios=[value])
        self.alpha_max_ = max(one.lambda_max for one in found)
        self.alpha_ = float(value if self.ratio is None else value * (self.alpha_max_ or 1))
        if self.ratio is not None and len(found) > 1:  # the classes share one alpha, known only now
            found = each_class(lambdas=[self.alpha_])
        if found[0].encoded_columns and not isinstance(X, Store):
            raise InputError(
                f"the column {found[0].encoded_columns[0]!r} is categorical, and a screener keeps or drops whole "
                "columns. Encode it first, as with pandas.get_dummies."
            )
        if not found[0].safe:
            message = f"the {self.rule} rule is unsafe; it may discard a column that the model needs"
            warnings.warn(message, SloresWarning, stacklevel=2)
        kept = np.zeros(found[0].n_features, bool)
        for one in found:
            kept[one.kept[0]] = True
        self.support_ = _over_all_columns(kept, X, found[0])
        self.n_features_in_ = len(self.support_)
        self._fills = fill_values(found[0], np.flatnonzero(kept)) if isinstance(X, Store) else None
        return self

    def _get_support_mask(self) -> np.ndarray:
        check_is_fitted(self, "support_")
        return self.support_

    def transform(self, X: Any) -> Any:
        """The kept columns. Those of a store come as a sparse matrix, and no others are read."""
        kept = self.get_support(indices=True)
        if is_named(X):
            return self._named_columns(X, kept)
        if not is_outside_memory(X):
            check_known(X)
            self._check_order(X)
            with as_input_errors():
                return super().transform(X)
        store = _store(X)
        self._check_columns(store.feature_names, store.shape[1], store.path)
        budget = Budget.of(self.memory)
        parts = [store.columns(kept[:0]).astype(store.dtype)]
        held = 0
        step = max(1, budget.usable // (128 * store.shape[0]))
        for start in range(0, len(kept), step):
            parts.append(self._stored_columns(store, kept, slice(start, start + step)))
            held += parts[-1].data.nbytes + parts[-1].indices.nbytes
            budget.require(3 * held, f"gather the {len(kept):,} kept columns")
        return sp.hstack(parts, format="csc")

    def _stored_columns(self, store: Store, kept: np.ndarray, part: slice) -> sp.csc_matrix:
        reader = reader_of(store)
        if self._fills is None or not reader.has_gaps:
            return store.columns(kept[part])
        return filled(reader.take_raw(kept[part]), self._fills[part]).to_scipy()

    def _check_order(self, X: Any) -> None:
        """scikit-learn checks only names that are text, and gene IDs are often numbers."""
        own = getattr(self, "_pandas_columns", None)
        given = _pandas_columns(X)
        if own and given and own != given and set(own) == set(given) and not hasattr(self, "feature_names_in_"):
            raise InputError("the columns are in another order than the screener was fitted on. Give the same order.")

    def _check_columns(self, names: np.ndarray | None, width: int, name: str) -> None:
        own = getattr(self, "feature_names_in_", None)
        renamed = names is not None and own is not None and names.tolist() != own.tolist()
        if width != self.n_features_in_ or renamed:
            raise InputError(
                f"the {width:,} features of {name} are not the {self.n_features_in_:,} that the "
                "screener was fitted on. Give the same columns in the same order."
            )

    def _named_columns(self, X: Any, kept: np.ndarray) -> Any:
        """A frame gives an array, and AnnData an array or a sparse matrix, as its values are stored."""
        if (names := feature_names(X)) is not None:
            self._check_columns(names, len(names), name_of(X))
        resources = Resources.of(self.memory, None, None, None)
        with open_data(X, None, ReadOptions(), resources, purpose="predict") as (data, _):
            self._check_columns(None, data.shape[1], name_of(X))
            if not len(kept):
                return np.empty((data.shape[0], 0), data.dtype)
            stays_sparse = is_anndata(X) and data.sparse
            if not stays_sparse:
                size = data.shape[0] * len(kept) * data.dtype.itemsize
                resources.budget.require(2 * size, f"gather the {len(kept):,} kept columns")  # as read, and as returned
            block = data.take(kept)
            # A block may be a view of the caller's own matrix.
            return block.to_scipy().copy() if stays_sparse else block.as_dense().grid.T.copy(order="K")
