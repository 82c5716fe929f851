"""AnnData in HDF5 (.h5ad) or Zarr, as written by anndata 0.7 and later."""

import os
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from slores_ooc.errors import FileError, InputError
from slores_ooc.read_options import ReadOptions
from slores_ooc.readers import arrays
from slores_ooc.readers.files import file_size, guarded, zip_members
from slores_ooc.readers.formats.chunked import ChunkedStream, absent_chunks_note, open_zarr
from slores_ooc.readers.formats.hdf5 import open_hdf5
from slores_ooc.readers.source import Piece, Source, StreamSource
from slores_ooc.schema.description import Description
from slores_ooc.schema.labels import partial_labels, spelled_gaps_note
from slores_ooc.schema.names import TEXT, as_text, blanked, counts_from, listed, repeats_note, shown
from slores_ooc.schema.roles import annotation_columns, find_column, matching


def _is_array(node: Any) -> bool:
    return hasattr(node, "dtype")


def _texts(attribute: Any) -> np.ndarray:
    """The strings of an attribute. Writers in other languages give them a fixed length, and store one as an array."""
    is_empty = getattr(attribute, "shape", ()) is None  # HDF5's null dataspace
    return as_text(np.ravel([] if attribute is None or is_empty else attribute))


def _text(attribute: Any) -> str:
    return "".join(_texts(attribute).tolist())


def read_vector(array: Any) -> np.ndarray:
    if array.dtype.kind in "biuf":
        return np.asarray(array[:])
    step = max((array.chunks or (1,))[0], 2**16)
    parts = [as_text(array[start : start + step]) for start in range(0, array.shape[0], step)]
    return np.concatenate(parts) if parts else np.empty(0, TEXT)


def _with_gaps(values: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    return np.where(gaps, "", as_text(values)) if gaps.any() else values


def _column(frame: Any, key: str) -> np.ndarray:
    """A column of obs or var; a missing value is empty text."""
    node = frame[key]
    if _is_array(node):
        if "categories" not in node.attrs:
            return read_vector(node)
        codes = read_vector(node)
        categories = read_vector(frame["__categories"][key])
    elif "codes" in node:
        codes = read_vector(node["codes"])
        categories = _column(node, "categories")
    else:
        return _with_gaps(read_vector(node["values"]), read_vector(node["mask"]).astype(bool))
    if not len(categories):
        return np.full(len(codes), "", TEXT)
    return _with_gaps(categories[np.maximum(codes, 0)], codes < 0)


def _buffered(array: Any, dtype: np.dtype | None) -> arrays.Take:
    """Read a vector from start to end, decoding each of its chunks once."""
    chunk = (array.chunks or (1,))[0]
    held = np.empty(0, array.dtype)
    at = 0

    def take(count: int) -> np.ndarray:
        nonlocal held, at
        if len(held) < count:
            stop = min(-(-(at + count - len(held)) // chunk) * chunk, array.shape[0])
            held = np.concatenate([held, array[at:stop]])
            at = stop
        taken = held[:count]
        held = held[count:]
        return taken.astype(dtype or taken.dtype)

    return take


class CompressedStream(StreamSource):
    """A CSR or CSC group."""

    def __init__(self, group: Any, by_columns: bool, name: str, description: Description) -> None:
        self.name = name
        self._group = group
        self._by_columns = by_columns
        self._description = description
        with guarded(name, "a sparse matrix"):
            self._dtype = arrays.checked_dtype(group["data"].dtype, name)

    def pieces(self, max_bytes: int) -> Iterator[Piece]:
        shape = self._description.n_samples, self._description.n_features
        major, minor = shape[::-1] if self._by_columns else shape
        with guarded(self.name, "a sparse matrix"):
            data, indices, indptr = (self._group[key] for key in ("data", "indices", "indptr"))
            if indptr.shape != (major + 1,) or data.shape != indices.shape:
                raise FileError(f"{self.name}: the parts of its sparse matrix differ in length; write it again")
            indptr = indptr[:]
            arrays.check_pointers(indptr, major, data.shape[0], self.name)
            takes = _buffered(data, self._dtype), _buffered(indices, None)
            for piece in arrays.compressed_pieces(*takes, indptr, minor, self.name, max_bytes):
                yield arrays.flipped(piece) if self._by_columns else piece

    def describe(self) -> Description:
        return self._description

    preview = describe


def _root(path: str) -> Any:
    return open_zarr(path) if _is_zarr(path) else open_hdf5(path)


def _is_zarr(path: str) -> bool:
    return os.path.isdir(path) or bool(file_size(path) and zip_members(path))


def check_options(options: ReadOptions, name: str) -> None:
    options.refuse(name, "AnnData", "drop")
    if options.orientation == "features":
        options.refuse(name, "AnnData", "orientation")


def chosen_layer(layers: list[str], options: ReadOptions, name: str) -> str:
    layer = options.layer or options.usual_layer or "X"
    if layer not in layers:
        choices = f"choose from {listed(layers, 10)} with --layer" if layers else "it holds no matrix"
        raise InputError(f"{name} has no layer {shown(layer)}; {choices}")
    return layer


def annotate(
    description: Description,
    names: np.ndarray,
    keys: np.ndarray,
    index: str,
    column: Callable[[str], np.ndarray],
    options: ReadOptions,
    name: str,
    in_file: bool = True,
    table: str = "obs",
    has_nulls: bool = True,
) -> Description:
    """Add the features' `names`, and IDs and labels from the samples' `table`, whose columns `column` reads by key.

    Unless the table `has_nulls` of its own, words such as NA stand for them.
    """
    keys = keys if index in keys.tolist() else np.append(keys, np.array([index], TEXT))

    def chosen(wanted: str, option: str) -> np.ndarray:
        return column(keys[find_column(keys, wanted, option, f"{name}: {table}")])

    if not counts_from(names, 0):  # anndata's stand-in for no names
        description.feature_names = names
        description.notes += repeats_note(names, name)
    if options.id_column is None:
        usual = [] if options.usual_id is None else keys[matching(keys, options.usual_id)].tolist()
        description.sample_ids = as_text(column(usual[0] if len(usual) == 1 else index))
    elif options.id_column != "none":
        description.sample_ids = as_text(chosen(options.id_column, "--id-column"))
    if options.own_label is not None:
        labels = chosen(options.own_label, "--label")
        description.labels, description.unlabelled = partial_labels(labels, name, in_file)
        description.notes += spelled_gaps_note(labels, name) if has_nulls else []
    for title in annotation_columns(keys, options, f"{name}: {table}"):
        values = column(title)
        description.annotations[title] = values if has_nulls or values.dtype != TEXT else blanked(values)
    return description


def _check_is_anndata(root: Any, path: str) -> None:
    if "obs" not in root or "var" not in root:
        raise InputError(f"{path} is not AnnData, as it has no obs and var; convert it to .h5ad")
    if _is_array(root["obs"]):
        raise InputError(f"{path} was written by anndata before 0.7; read and write it with a newer one")


def _matrix(root: Any, options: ReadOptions, path: str) -> tuple[Any, Any]:
    """The matrix to read, and the table of its features."""
    _check_is_anndata(root, path)
    places = {name: f"layers/{name}" for name in root.get("layers", ())}
    places = {"X": "X", "raw": "raw/X", **places}
    places = {name: place for name, place in places.items() if _holds_matrix(root, place)}
    place = places[chosen_layer(list(places), options, path)]
    return root[place], root["raw/var" if place == "raw/X" else "var"]


def _holds_matrix(root: Any, place: str) -> bool:
    group = root.get(place.partition("/")[0])
    if group is None or ("/" in place and _is_array(group)) or place not in root:
        return False
    return _text(root[place].attrs.get("encoding-type")) != "null"


def _describe(obs: Any, var: Any, shape: tuple[int, int], options: ReadOptions, path: str) -> Description:
    index = _text(obs.attrs["_index"])
    keys = _texts(obs.attrs["column-order"])

    def column(frame: Any, key: str, extent: int) -> np.ndarray:
        node = frame[key]
        if (_is_array(node) and node.shape != (extent,)) or len(values := _column(frame, key)) != extent:
            raise FileError(f"{path}: {shown(key)} does not have the {extent:,} entries of the matrix; write it again")
        return values

    names = as_text(column(var, _text(var.attrs["_index"]), shape[1]))
    return annotate(Description(*shape), names, keys, index, lambda key: column(obs, key, shape[0]), options, path)


def load_obs(path: str, wanted: Sequence[str]) -> tuple[np.ndarray, list[np.ndarray], np.ndarray]:
    """Columns of obs as a side table: (names, columns, the samples' IDs)."""
    with guarded(path, "AnnData"):
        root = _root(path)
        _check_is_anndata(root, path)
        obs = root["obs"]
        keys = _texts(obs.attrs["column-order"])
        names = [key for title in wanted for key in keys[matching(keys, title)].tolist()]
        if not names:
            raise InputError(f"{path}: name a column of its obs as {path}:COLUMN; it has {listed(keys, 8) or 'none'}")
        names = list(dict.fromkeys(names))
        ids = as_text(_column(obs, _text(obs.attrs["_index"])))
        return np.array(names, TEXT), [_column(obs, key) for key in names], ids


def open_file(path: str, options: ReadOptions) -> Source:
    check_options(options, path)
    with guarded(path, "AnnData"):
        root = _root(path)
        matrix, var = _matrix(root, options, path)
        shape = arrays.checked_shape(matrix.shape if _is_array(matrix) else matrix.attrs["shape"], path)
        description = _describe(root["obs"], var, shape, options, path)
        if _is_zarr(path):
            for array in [matrix] if _is_array(matrix) else [matrix["data"], matrix["indices"]]:
                description.notes += absent_chunks_note(array, os.path.join(path, array.path)) if array.size else []
        if _is_array(matrix):
            arrays.checked_dtype(matrix.dtype, path)
            return ChunkedStream(matrix, path, description)
        encoding = _text(matrix.attrs.get("encoding-type"))
        if encoding not in ("csr_matrix", "csc_matrix"):
            raise InputError(f"{path}: the matrix is stored as {shown(encoding)}; only dense, CSR and CSC can be read")
        description.sparse = True
        return CompressedStream(matrix, encoding == "csc_matrix", path, description)
