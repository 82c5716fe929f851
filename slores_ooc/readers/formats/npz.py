"""The .npz files of `scipy.sparse.save_npz`, and those of `numpy.savez` that hold a matrix."""

import zipfile
from collections.abc import Iterator

import numpy as np

from slores_ooc.errors import FileError, InputError
from slores_ooc.read_options import ReadOptions
from slores_ooc.readers import arrays
from slores_ooc.readers.files import file_size, guarded, progress
from slores_ooc.readers.formats.npy import ArrayStream
from slores_ooc.readers.source import Piece, Source, StreamSource
from slores_ooc.schema.description import Description
from slores_ooc.schema.labels import partial_labels
from slores_ooc.schema.names import listed


class _Archive(StreamSource):
    def __init__(self, path: str, transpose: bool) -> None:
        self.name = path
        self._transpose = transpose
        self._description = Description(0, 0)

    def _member(self, archive: zipfile.ZipFile, key: str) -> ArrayStream:
        stream = ArrayStream(archive.open(key + ".npy"), f"{self.name} ({key})")
        if stream.layout.end != archive.getinfo(key + ".npy").file_size:
            raise FileError(f"{self.name}: {key} is not of the size that its header promises; copy or export it again")
        return stream

    def _set_shape(self, shape: tuple[int, ...]) -> None:
        self._shape = arrays.checked_shape(shape, self.name)
        self._description = Description(self._shape[self._transpose], self._shape[not self._transpose])

    def describe(self) -> Description:
        return self._description

    preview = describe


class SparseArchive(_Archive):
    def __init__(self, path: str, archive: zipfile.ZipFile, transpose: bool) -> None:
        super().__init__(path, transpose)
        self._format = str(self._member(archive, "format").whole().astype(str).item())
        if self._format not in ("csr", "csc", "coo"):
            raise InputError(f"{path} holds a {self._format:.10} matrix; convert it with tocsr() before saving it")
        self._set_shape(tuple(self._member(archive, "shape").whole()))
        self._description.sparse = True

    def pieces(self, max_bytes: int) -> Iterator[Piece]:
        with guarded(self.name, ".npz"), zipfile.ZipFile(self.name) as archive:
            read = self._coordinates if self._format == "coo" else self._compressed
            for piece in read(archive, self._member(archive, "data"), max_bytes):
                yield arrays.flipped(piece) if (self._format == "csc") != self._transpose else piece

    def _indices(self, archive: zipfile.ZipFile, key: str, shape: tuple[int, ...]) -> ArrayStream:
        stream = self._member(archive, key)
        if stream.layout.shape != shape or (len(shape) > 1 and stream.layout.fortran):
            raise FileError(f"{self.name}: {key} has shape {stream.layout.shape}, not {shape}; export it again")
        return stream

    def _compressed(self, archive: zipfile.ZipFile, data: ArrayStream, max_bytes: int) -> Iterator[Piece]:
        major, minor = self._shape if self._format == "csr" else self._shape[::-1]
        (total,) = data.layout.shape
        indptr = self._indices(archive, "indptr", (major + 1,)).whole()
        arrays.check_pointers(indptr, major, total, self.name)
        indices = self._indices(archive, "indices", (total,))
        return arrays.compressed_pieces(data.take_numbers, indices.take, indptr, minor, self.name, max_bytes)

    def _coordinates(self, archive: zipfile.ZipFile, data: ArrayStream, max_bytes: int) -> Iterator[Piece]:
        (total,) = data.layout.shape
        step = arrays.entries_per_piece(max_bytes)
        if "coords.npy" in archive.namelist():  # all the rows, then all the columns
            rows, columns = (self._indices(archive, "coords", (2, total)) for _ in range(2))
            for start in range(0, total, step):
                columns.take(min(step, total - start))
        else:
            rows, columns = (self._indices(archive, key, (total,)) for key in ("row", "col"))
        for start in range(0, total, step):
            count = min(step, total - start)
            entries = data.take_numbers(count), rows.take(count), columns.take(count)
            yield arrays.coordinate_piece(*entries, self._shape, self.name)
            progress(self.name, start + count, total)


class DenseArchive(_Archive):
    """The matrix is the array that --layer names, or the only one, or X."""

    def __init__(self, path: str, archive: zipfile.ZipFile, keys: list[str], options: ReadOptions) -> None:
        super().__init__(path, options.orientation == "features")
        self._key = options.layer or (keys[0] if len(keys) == 1 else options.usual_layer or "X")
        for key, option in ((self._key, "--layer"), (options.own_label, "--label")):
            if key is not None and key not in keys:
                raise InputError(f"{path} has no array {key!r}; choose from {listed(keys) or 'none'} with {option}")
        layout = self._member(archive, self._key).layout
        arrays.checked_dtype(layout.dtype, path)
        self._set_shape(layout.shape)
        if options.own_label is not None:
            values = self._member(archive, options.own_label).whole().squeeze()
            if values.shape != (self._description.n_samples,):
                raise InputError(
                    f"{path}: {options.own_label} has shape {values.shape}, "
                    f"but {self._key} has {self._description.n_samples:,} samples"
                )
            self._description.labels, self._description.unlabelled = partial_labels(values, path)

    def pieces(self, max_bytes: int) -> Iterator[Piece]:
        with guarded(self.name, ".npz"), zipfile.ZipFile(self.name) as archive:
            done = 0
            for piece in self._member(archive, self._key).pieces(self._transpose, max_bytes):
                yield piece
                done += piece.values.size
                progress(self.name, done, int(np.prod(self._shape)))


def open_file(path: str, options: ReadOptions) -> Source:
    file_size(path)
    with guarded(path, ".npz"), zipfile.ZipFile(path) as archive:
        keys = [name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")]
        if {"format", "shape", "data"} <= set(keys):
            return SparseArchive(path, archive, arrays.features_in_rows(path, "a sparse matrix", options))
        options.refuse(path, "a .npz file", "id_column", "drop")
        return DenseArchive(path, archive, keys, options)
