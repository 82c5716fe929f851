"""Score a matrix in memory at about the cost of one product. Whatever is out of the ordinary goes the general way."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from slores_ooc.blocks.missing import LARGEST
from slores_ooc.checks.scale import ENOUGH_ROWS
from slores_ooc.intake.normalizing import TOTAL
from slores_ooc.jit import kernel, vector_kernel
from slores_ooc.model.checking import covariate_reference, feature_reference
from slores_ooc.model.fitted import Fitted, coding_of, used_weights
from slores_ooc.model.spot_check import SpotCheck

#: The table of slots takes 4 bytes a feature, though only the pages with a used feature are ever written.
_WIDEST = 1 << 28
#: The coefficients are held dense, up to 32 MB.
_MOST_WEIGHTS = 1 << 22
#: So few predictions fit any budget. So few cells are put in order sooner than the general way starts.
_FEW = 1 << 16
_DTYPES = frozenset(map(np.dtype, ("float64", "float32", "int64", "int32", "int8")))
_BY_ROWS = (sp.csr_matrix, sp.csr_array)
_BY_COLUMNS = (sp.csc_matrix, sp.csc_array)
MATRICES = frozenset([np.ndarray, *_BY_ROWS, *_BY_COLUMNS])
_RESOURCES = ("memory", "threads", "client")


class Scorer:
    """For some λ of a path. Slot 0 stands for every feature that they do not use."""

    def __init__(self, path: Fitted, positions: list[int]) -> None:
        used, weights = used_weights(path, positions)
        self._width = path.n_features
        self._n_outputs = weights.shape[0]
        self._is_ready = self._width <= _WIDEST and len(used) * self._n_outputs <= _MOST_WEIGHTS
        if not self._is_ready:
            return
        self._columns = path.features.indices[used].astype(np.int64)
        self._slots = np.zeros(self._width, np.uint32)
        self._slots[self._columns] = np.arange(1, len(used) + 1)
        self._weights = np.zeros((len(used) + 1, self._n_outputs))
        self._weights[1:] = weights.T.toarray()
        self._check = SpotCheck(feature_reference(path, used), self._columns)
        covariates = covariate_reference(path)
        self._covariate_check = covariates and SpotCheck(covariates, np.arange(len(covariates.mean)))
        unpenalised = path.terms.unpenalised[:, positions].transpose(2, 1, 0).reshape(-1, self._n_outputs)
        self._intercepts = unpenalised[0].copy()
        self._covariate_coef = unpenalised[1:]
        self._has_offset = path.terms.has_offset
        self._normalizes = path.reading.normalize is not None
        self._has_variants = path.features.alleles is not None
        self._has_covariates = bool(coding_of(path).columns)
        self._is_ready = not coding_of(path).levels

    def __call__(self, matrix: Any, options: dict[str, Any]) -> np.ndarray | None:
        """Samples x (positions, models); None to go the general way."""
        shape = matrix.shape
        if not (self._is_ready and len(shape) == 2 and shape[0] and shape[1] == self._width):
            return None
        if options and not _changes_nothing(options, shape[0] * self._n_outputs):
            return None
        if self._has_variants and shape[0] >= ENOUGH_ROWS:  # their frequencies are to be compared
            return None
        out = np.empty((shape[0], self._n_outputs))
        if not self._add_features(matrix, out):
            return None
        has_more = options or self._has_offset or self._has_covariates
        if has_more and not self._add_rest(options.get("covariates"), options.get("offset"), out):
            return None
        return out

    def _add_features(self, matrix: Any, out: np.ndarray) -> bool:
        """Whether the matrix is ordinary: in its types, its indices, its values and their scale."""
        kind = type(matrix)
        values = matrix if kind is np.ndarray else matrix.data
        if values.dtype not in _DTYPES:
            return False
        model = self._weights, self._intercepts, out
        if self._normalizes or kind in _BY_ROWS:
            rows = _normalized(matrix) if self._normalizes else (values, matrix.indices, matrix.indptr)
            if rows is None or not _by_rows(*rows, self._slots, *model):
                return False
            return self._check.passes_by_rows(rows, self._slots)
        if kind in _BY_COLUMNS:
            is_scored = _by_columns(values, matrix.indices, matrix.indptr, self._columns, *model)
            return is_scored and self._check.passes_by_columns(matrix)
        if not values.flags.c_contiguous and values.size > _FEW:
            return False
        values = np.ascontiguousarray(values)
        return _dense(values, self._columns, *model) and self._check.passes_dense(values)

    def _add_rest(self, covariates: Any, offset: Any, out: np.ndarray) -> bool:
        """Whether they are what the model needs, as plain arrays."""
        if (covariates is not None, offset is not None) != (self._has_covariates, self._has_offset):
            return False
        if covariates is not None:
            if not _is_plain(covariates, (len(out), len(self._covariate_coef))):
                return False
            if self._covariate_check and not self._covariate_check.passes_dense(
                np.ascontiguousarray(covariates, float)
            ):
                return False
            out += covariates @ self._covariate_coef
        if offset is not None:
            if not _is_plain(offset, (len(out),)):
                return False
            out += offset[:, None]
        return True


def _changes_nothing(options: dict[str, Any], n_predictions: int) -> bool:
    return all(
        name in ("covariates", "offset") or (name in _RESOURCES and (value is None or n_predictions <= _FEW))
        for name, value in options.items()
    )


def _is_plain(values: Any, shape: tuple[int, ...]) -> bool:
    is_numeric = type(values) is np.ndarray and values.dtype.kind in "biuf"
    return is_numeric and values.shape == shape and bool(np.isfinite(values).all())


def _normalized(matrix: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """The arrays of a CSR matrix; None unless the values are plainly counts, and few enough to copy."""
    if matrix.size > _MOST_WEIGHTS:
        return None
    if type(matrix) not in _BY_ROWS or not matrix.has_canonical_format:
        matrix = sp.csr_array(matrix, copy=True)
        matrix.sum_duplicates()
    values = np.empty(len(matrix.data))
    return (values, matrix.indices, matrix.indptr) if _log_counts(matrix.data, matrix.indptr, values) else None


@kernel
def _log_counts(counts: np.ndarray, indptr: np.ndarray, out: np.ndarray) -> bool:
    for row in range(len(indptr) - 1):
        total = 0.0
        for count in counts[indptr[row] : indptr[row + 1]]:
            if not (count >= 0 and count == np.rint(count)):
                return False
            total += count
        for at in range(indptr[row], min(indptr[row + 1], len(out))):
            out[at] = np.log1p(counts[at] * (TOTAL / max(total, 1.0)))
    return True


@kernel
def _finish(out: np.ndarray, intercepts: np.ndarray) -> bool:
    """Add the intercepts. Like the kernels below, it returns False if it meets something that needs a closer look."""
    for row in range(len(out)):
        for k in range(len(intercepts)):
            out[row, k] += intercepts[k]
            if not abs(out[row, k]) < LARGEST:
                return False
    return True


@vector_kernel
def _by_rows(
    values: np.ndarray,
    indices: np.ndarray,
    indptr: np.ndarray,
    slots: np.ndarray,
    weights: np.ndarray,
    intercepts: np.ndarray,
    out: np.ndarray,
) -> bool:
    width = np.uint64(len(slots))
    first = weights.ravel()
    for row in range(len(out)):
        if not 0 <= indptr[row] <= indptr[row + 1] <= min(len(values), len(indices)):
            return False
        total = 0.0
        for k in range(len(intercepts)):
            out[row, k] = 0.0
        for at in range(np.uint64(indptr[row]), np.uint64(indptr[row + 1])):
            column = np.uint64(indices[at])
            if column >= width:
                return False
            if len(intercepts) == 1 or not slots[column]:  # times zero, a NaN still shows
                total += values[at] * first[slots[column]]
            else:
                for k in range(len(intercepts)):
                    out[row, k] += values[at] * weights[slots[column], k]
        out[row, 0] += total
    return _finish(out, intercepts)


@vector_kernel
def _by_columns(
    values: np.ndarray,
    rows: np.ndarray,
    indptr: np.ndarray,
    columns: np.ndarray,
    weights: np.ndarray,
    intercepts: np.ndarray,
    out: np.ndarray,
) -> bool:
    out.fill(0.0)
    for slot in range(1, len(weights)):
        start = indptr[columns[slot - 1]]
        stop = indptr[columns[slot - 1] + 1]
        if not 0 <= start <= stop <= min(len(values), len(rows)):
            return False
        for at in range(start, stop):
            if not 0 <= rows[at] < len(out):
                return False
            for k in range(len(intercepts)):
                out[rows[at], k] += values[at] * weights[slot, k]
    return _finish(out, intercepts)


@vector_kernel
def _dense(
    values: np.ndarray, columns: np.ndarray, weights: np.ndarray, intercepts: np.ndarray, out: np.ndarray
) -> bool:
    out.fill(0.0)
    for row in range(len(out)):
        for slot in range(1, len(weights)):
            for k in range(len(intercepts)):
                out[row, k] += values[row, columns[slot - 1]] * weights[slot, k]
    return _finish(out, intercepts)
