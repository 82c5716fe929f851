"""What the estimators share: scikit-learn's conventions for input, extended to stores, and a Dask client."""

import copy
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_consistent_length, check_X_y, column_or_1d, validate_data

from slores_ooc.errors import InputError, SloresError
from slores_ooc.files import is_url, open_folder
from slores_ooc.readers.objects import is_pandas
from slores_ooc.store.manifest import is_store
from slores_ooc.store.store import Store, open_store

#: "numeric" leaves narrow types as they are.
_ARRAYS: dict[str, Any] = {"accept_sparse": ("csc", "csr"), "dtype": "numeric"}


def is_outside_memory(X: Any) -> bool:
    """A store, a path, or a Zarr or Dask array: scikit-learn's validation would load it whole, or fail."""
    return isinstance(X, Store | str | os.PathLike) or type(X).__module__.partition(".")[0] in ("zarr", "dask")


def opened(X: Any) -> Any:
    """The store that `X` names, or else `X`."""
    return open_store(X) if is_url(X) or (isinstance(X, str | os.PathLike) and is_store(open_folder(X))) else X


def by_position(values: Any) -> Any:
    """scikit-learn pairs rows by position, where the library would match a pandas index."""
    return values.to_numpy() if is_pandas(values, "Series") else values


@contextmanager
def as_input_errors() -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        if isinstance(error, SloresError):
            raise
        raise InputError(str(error)) from None


class SloresEstimator(BaseEstimator):
    memory: int | str | None
    client: Any
    feature_names_in_: np.ndarray
    n_features_in_: int

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.target_tags.required = True
        return tags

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
            self.__dict__.pop("feature_names_in_", None)
            if isinstance(X, Store) and (names := X.feature_names) is not None:
                self.feature_names_in_ = names
            return X, y
        with as_input_errors():
            validate_data(self, X, y, skip_check_array=True)
            if is_pandas(X, "DataFrame"):  # as one array, it would be copied and widened to a common type
                y = column_or_1d(y, warn=True)
                check_consistent_length(X, y)
            else:
                X, y = check_X_y(X, y, estimator=self, **_ARRAYS)
            check_classification_targets(y)
        return X, y

    def _new_data(self, X: Any) -> Any:
        if is_outside_memory(X):
            return X
        with as_input_errors():
            return validate_data(self, X, reset=False, skip_check_array=is_pandas(X, "DataFrame"), **_ARRAYS)
