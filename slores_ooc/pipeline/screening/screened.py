"""The result of screening, and its kept columns for any other solver."""

import os
import weakref
from collections.abc import Sequence
from contextlib import ExitStack
from functools import partial
from typing import IO, Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from slores_ooc import threads
from slores_ooc.blocks import Block, side_by_side
from slores_ooc.blocks.missing import observed_means
from slores_ooc.errors import InputError
from slores_ooc.files import Location, locate
from slores_ooc.model.export import write_csv
from slores_ooc.problem.objective import Problem
from slores_ooc.scan.data import Data, numbers_of, places_of, whole_of
from slores_ooc.scan.resources import Resources
from slores_ooc.scan.scanner import Scanner
from slores_ooc.scan.shelf import read_columns
from slores_ooc.screening.rules import UNSAFE_RULES
from slores_ooc.store.store import plain

#: Peak bytes per entry while kept columns are joined and converted.
_GATHER_BYTES = 36


class KeptColumns(NamedTuple):
    #: Samples x kept columns, on the scale of the input.
    matrix: sp.csc_matrix
    indices: np.ndarray
    names: np.ndarray | None


class _Kept(Sequence[np.ndarray]):
    """Lists each λ's columns on demand: all the lists together could be as large as features x lambdas."""

    def __init__(self, first: np.ndarray, ranks: np.ndarray, data: Data) -> None:
        self._first = first
        self._ranks = ranks
        self._data = data

    def __len__(self) -> int:
        return len(self._ranks)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [self[at] for at in range(len(self))[index]]
        return numbers_of(self._data, np.flatnonzero(self._first <= int(self._ranks[index])))


class Screening:
    """`kept[i]` holds the 0-based columns that may be non-zero at `lambdas[i]`. The λ are in the order asked for."""

    def __init__(
        self,
        rule: str,
        lambda_max: float,
        lambdas: np.ndarray,
        ranks: np.ndarray,
        first: np.ndarray,
        problem: Problem,
        scanner: Scanner,
        resources: Resources,
        open_files: ExitStack,
    ) -> None:
        self.rule = rule
        self.lambda_max = lambda_max
        self.lambdas = lambdas
        #: False for the strong rule, which may discard a column that the model needs.
        self.safe = rule not in UNSAFE_RULES
        self.kept: Sequence[np.ndarray] = _Kept(first, ranks, scanner.data)
        self.n_kept = np.cumsum(np.bincount(first, minlength=len(lambdas)))[ranks]
        self.n_features = whole_of(scanner.data).shape[1]
        self.encoded_columns = scanner.data.reading.categorical
        self.scans = scanner.scans
        self.bytes_read = scanner.bytes_read
        self._problem = problem
        self._scanner = scanner
        self._resources = resources
        weakref.finalize(self, open_files.close)  # a temporary store lives as long as this result

    def __repr__(self) -> str:
        return f"<Screening by {self.rule}: {self.n_kept.tolist()} of {self.n_features} columns kept>"

    def _indices(self, index: int | None) -> np.ndarray:
        return self.kept[int(self.lambdas.argmin()) if index is None else index]

    def gather(self, index: int | None = None) -> KeptColumns:
        """Read the columns kept at `lambdas[index]`; by default at the smallest λ, which keeps the most."""
        data = self._scanner.data
        indices = self._indices(index)
        budget = self._resources.budget
        if not data.sparse:
            budget.require(len(indices) * data.shape[0] * _GATHER_BYTES, f"gather {len(indices):,} kept columns")
        parts: dict[int, Block] = {}
        entries = 0

        def collect(columns: np.ndarray, block: Block) -> None:
            nonlocal entries
            entries += block.n_entries
            budget.require(entries * _GATHER_BYTES, f"gather even part of the {len(indices):,} kept columns")
            parts[int(columns[0])] = block.as_sparse().astype(np.dtype(np.float64))

        wanted = np.zeros(data.shape[1], bool)
        wanted[places_of(data, indices)] = True
        with threads.using(self._resources.threads):
            self._scanner.run("gather", read_columns, collect, wanted)
        blocks = [parts.pop(key) for key in sorted(parts)]
        matrix = side_by_side(blocks).to_scipy().copy() if blocks else sp.csc_matrix((data.shape[0], 0))
        return KeptColumns(matrix, indices, plain(whole_of(data).vector("feature_names", indices)))

    def export(self, location: Location, index: int | None = None) -> None:
        """Write the kept columns as .npz or LIBSVM text, or only list them as .csv; see docs/reference.md."""
        suffix = os.path.splitext(location)[1].lower()
        if suffix not in (".npz", ".svm", ".libsvm", ".svmlight", ".txt", ".csv"):
            raise InputError(f"{location}: cannot tell the format. End the name in .npz, .svm or .csv.")
        folder, key = locate(location, self._resources.storage_options)
        if suffix == ".csv":
            with folder.replacing(key) as file:
                self._write_list(file, self._indices(index))
            return
        kept = self.gather(index)
        with folder.replacing(key) as file:
            (_write_npz if suffix == ".npz" else _write_libsvm)(file, kept, self._problem.sign)
        if suffix != ".npz":
            with folder.replacing(f"{key}.columns.csv") as file:
                self._write_list(file, kept.indices)

    def _write_list(self, file: IO[bytes], indices: np.ndarray) -> None:
        data = whole_of(self._scanner.data)
        names = data.vector("feature_names", indices)
        names = indices + (data.reading.index_base or 0) if names is None else names
        write_csv(file, ["column", "feature"], zip(indices, names, strict=True))


def screened_names(found: Screening) -> np.ndarray | None:
    """Of all its features."""
    return whole_of(found._scanner.data).vector("feature_names")


def fill_values(found: Screening, indices: np.ndarray) -> np.ndarray | None:
    """What stood for a missing value in these kept columns; None if the data has no missing value."""
    data = found._scanner.data
    weights = found._problem.weights
    if not data.has_gaps:
        return None
    fills = np.zeros(len(indices))
    wanted = np.zeros(data.shape[1], bool)
    places = places_of(data, indices)
    wanted[places] = True

    def record(columns: np.ndarray, means: np.ndarray) -> None:
        fills[places.searchsorted(columns)] = means

    with threads.using(found._resources.threads):
        found._scanner.run("gather", partial(_observed_means, weights), record, wanted)
    return fills


def _observed_means(weights: np.ndarray, data: Data, columns: np.ndarray) -> np.ndarray:
    return observed_means(data.take_raw(columns), weights)


def _write_npz(file: IO[bytes], kept: KeptColumns, sign: np.ndarray) -> None:
    """`scipy.sparse.load_npz` reads the matrix, and `numpy.load` the rest."""
    matrix = kept.matrix
    arrays = {"data": matrix.data, "indices": matrix.indices, "indptr": matrix.indptr, "shape": matrix.shape}
    names: Any = {} if kept.names is None else {"names": kept.names.astype(str)}
    np.savez(file, format=b"csc", columns=kept.indices, labels=sign, **arrays, **names)


def _write_libsvm(file: IO[bytes], kept: KeptColumns, sign: np.ndarray) -> None:
    """Columns are renumbered from 1. scikit-learn's writer keeps 16 digits, which does not round-trip."""
    rows = kept.matrix.tocsr()
    for label, start, stop in zip(sign.tolist(), rows.indptr, rows.indptr[1:], strict=False):
        cells = zip(rows.indices[start:stop].tolist(), rows.data[start:stop].tolist(), strict=True)
        text = "".join(f" {at + 1}:{value!r}".removesuffix(".0") for at, value in cells)
        file.write(f"{label:+d}{text}\n".encode())
