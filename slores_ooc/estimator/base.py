"""What the estimators share: scikit-learn's conventions for input, extended to stores, and a Dask client."""

import copy
import numbers
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Self

import numpy as np
import scipy.sparse as sp
from sklearn.base import BaseEstimator
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_consistent_length, check_X_y, column_or_1d, validate_data

from slores_ooc.errors import InputError, SloresError
from slores_ooc.intake.other_roles import without_other_roles
from slores_ooc.readers import ReadOptions
from slores_ooc.readers.objects import (
    check_plain_array,
    feature_names,
    frame_columns,
    is_anndata,
    is_frame,
    is_pandas,
    is_series,
)
from slores_ooc.schema.labels import as_vector, given_labels
from slores_ooc.store.store import Store, find_store

#: "numeric" leaves narrow types as they are.
_ARRAYS: dict[str, Any] = {"accept_sparse": ("csc", "csr"), "dtype": "numeric"}


def is_outside_memory(X: Any) -> bool:
    """A store, a path, or a Zarr or Dask array: scikit-learn's validation would load it whole, or fail."""
    is_chunked = type(X).__module__.partition(".")[0] in ("zarr", "dask") and not is_frame(X)
    return is_chunked or isinstance(X, Store | str | os.PathLike)


def is_named(X: Any) -> bool:
    """An AnnData object or a frame other than pandas'. scikit-learn's validation may load it, or lose its names."""
    return is_anndata(X) or (is_frame(X) and not is_pandas(X, "DataFrame"))


def check_known(X: Any) -> None:
    """Refuse an object that scikit-learn's validation would walk cell by cell, or strip of its names."""
    if not (sp.issparse(X) or is_frame(X)):
        check_plain_array(X)


def opened(X: Any) -> Any:
    """The store that `X` names, or else `X`."""
    return (isinstance(X, str | os.PathLike) and find_store(X, None)) or X


def by_position(values: Any) -> Any:
    """scikit-learn pairs rows by position, where the library would match a pandas index."""
    if not (is_series(values) or is_frame(values)):
        return values
    columns = frame_columns(values)[1]
    if is_series(values):
        return columns[0] if columns else np.empty(0)
    return np.column_stack(columns) if columns else np.empty((0, 0))


def check_roles(X: Any, **roles: Any) -> None:
    """`coef_` has an entry for every column of `X`, so one that serves another purpose cannot just be left out."""
    for role, values in roles.items():
        if is_frame(X) and (names := without_other_roles(ReadOptions(), X, [values]).ignore):
            raise InputError(
                f"the column {names[0]!r} is both {role} and a feature. Drop it from X, or if it is meant to be both, "
                f"pass {role} with .to_numpy()."
            )


def sample_weights(weights: Any) -> Any:
    """The loss is a weighted mean, so one weight for all samples is the same as none."""
    if isinstance(weights, np.ndarray) and weights.ndim == 0:
        weights = weights.item()
    if not isinstance(weights, numbers.Real):
        return by_position(weights)
    if not 0 < float(weights) < np.inf:
        raise InputError(f"sample_weight must be a positive number, or one weight per sample, not {weights!r}")
    return None


def class_weights(weights: Any, X: Any, y: Any) -> Any:
    """Without the labels that this split lacks, if every class has a weight. If not, the others may be misspelt."""
    if not isinstance(weights, Mapping):
        return weights
    labels = X.labels if y is None and isinstance(X, Store) else y
    if labels is None:
        return weights
    present = set(as_vector(by_position(labels), "y").tolist())
    known = {label: weight for label, weight in weights.items() if label in present}
    return known if len(known) == len(present) else weights


@contextmanager
def as_input_errors() -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        if isinstance(error, SloresError):
            raise
        raise InputError(str(error)) from None


def _checked_labels(y: Any) -> np.ndarray:
    with as_input_errors():
        y = column_or_1d(by_position(y), warn=True)
        _check_classes(y)
    return y


def _check_classes(y: np.ndarray) -> None:
    if y.dtype.kind == "O":  # scikit-learn would fail as it sorts a missing label among text
        given_labels(y, "y")
    check_classification_targets(y)


class SloresEstimator(BaseEstimator):
    memory: int | str | None
    client: Any
    feature_names_in_: np.ndarray
    n_features_in_: int

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.target_tags.required = True
        tags.input_tags.allow_nan = self._array_checks()["ensure_all_finite"] == "allow-nan"
        return tags

    def _array_checks(self) -> dict[str, Any]:
        fills = getattr(self, "missing", None) in ("mean", "zero")
        return _ARRAYS | {"ensure_all_finite": "allow-nan" if fills else True}

    def __getstate__(self) -> dict[str, Any]:
        """A live connection cannot be pickled, so the copy computes locally."""
        return {**super().__getstate__(), "client": None}

    def __sklearn_clone__(self) -> Self:
        """Clones share the client."""
        twin = BaseEstimator.__sklearn_clone__(copy.copy(self))
        twin.client = self.client
        return twin

    def _training_data(self, X: Any, y: Any) -> tuple[Any, Any]:
        """Check the input and note its feature names."""
        if is_outside_memory(X):
            X = opened(X)
            self._note_names(X.feature_names if isinstance(X, Store) else None)
            return X, y
        if is_named(X):
            self._note_names(feature_names(X))
            return X, y if is_anndata(X) else _checked_labels(y)
        check_known(X)
        y = by_position(y)
        with as_input_errors():
            validate_data(self, X, y, skip_check_array=True)
            if is_pandas(X, "DataFrame"):  # as one array, it would be copied and widened to a common type
                y = column_or_1d(y, warn=True)
                check_consistent_length(X, y)
            else:
                X, y = check_X_y(X, y, estimator=self, **self._array_checks())
            _check_classes(y)
        return X, y

    def _note_names(self, names: np.ndarray | None) -> None:
        self.__dict__.pop("feature_names_in_", None)
        if names is not None:
            self.feature_names_in_ = names.astype(object, copy=False)

    def _new_data(self, X: Any) -> Any:
        if is_outside_memory(X) or is_named(X):  # the model matches their columns by name
            return X
        check_known(X)
        with as_input_errors():
            return validate_data(
                self, X, reset=False, skip_check_array=is_pandas(X, "DataFrame"), **self._array_checks()
            )
