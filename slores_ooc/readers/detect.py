"""From whatever the user passed to the reader for it."""

import importlib
import os
import re
import sys
from typing import Any

from slores_ooc.errors import FileError, InputError
from slores_ooc.files.paths import is_pattern, matches
from slores_ooc.read_options import FORMATS, ReadOptions
from slores_ooc.readers.files import TextFile, file_size, first_bytes, guarded, natural_order
from slores_ooc.readers.formats.folders import is_parquet_part
from slores_ooc.readers.objects import is_anndata, is_frame, is_pandas
from slores_ooc.readers.source import Source
from slores_ooc.readers.tables.side_tables import with_label_ids

_MODULES = {"csv": "delimited", "anndata": "annotated", "10x": "tenx", "zarr": "chunked"}
#: The kinds of data whose samples are cells of one run.
OF_CELLS = ("10x", "anndata", "anndata object")
_SUFFIXES = {
    **dict.fromkeys([".svm", ".libsvm", ".svmlight"], "libsvm"),
    **dict.fromkeys([".csv", ".tsv", ".tab"], "csv"),
    **dict.fromkeys([".parquet", ".pq"], "parquet"),
    **dict.fromkeys([".bed", ".bim", ".fam"], "plink"),
    ".h5ad": "anndata",
    ".mtx": "mtx",
    ".npy": "npy",
    ".npz": "npz",
}
_MAGIC = {
    b"\x93NUMPY": "npy",
    b"PAR1\x15": "parquet",
    b"\x89HDF\r\n\x1a\n": "anndata",
    b"\x6c\x1b\x01": "plink",
    b"%%MatrixMarket": "mtx",
}
_UNSUPPORTED = {
    (".pkl", ".pickle", ".joblib"): "a pickle, which is never loaded; save it as .npy, .npz or Parquet",
    (".xls", ".xlsx", ".ods"): "a spreadsheet; save the sheet as CSV",
    (".vcf", ".bcf", ".pgen", ".bgen", ".ped"): "genotypes in another format; convert them with plink --make-bed",
    (".rds", ".rda", ".rdata", ".mat"): "an R or MATLAB file; export it as CSV, Parquet or Matrix Market",
    (".json", ".jsonl", ".arff", ".feather", ".tar", ".tgz"): "not in a supported format; export it as CSV or Parquet",
}
_LIBSVM_LINE = re.compile(rb"^[ \t]*(?:[^\s#]+[ \t]+)?(?:qid|\d+):[^\s:]+(?:[ \t]+\d+:\S*)*[ \t]*(?:#.*)?$", re.M)


def _reader(kind: str) -> Any:
    return importlib.import_module(f"slores_ooc.readers.formats.{_MODULES.get(kind, kind)}")


def open_source(source: Any, options: ReadOptions | None = None) -> Source:
    """Open a path, a glob, a list of them, a matrix, a data frame, an AnnData object, or a Zarr or Dask array."""
    options = options or ReadOptions()
    if isinstance(source, str | os.PathLike):
        source = [source]
    if isinstance(source, list | tuple) and source and all(isinstance(item, str | os.PathLike) for item in source):
        return _open_paths([os.fsdecode(item) for item in source], options)
    if is_frame(source):
        return _reader("frame").open_frame(source, with_label_ids(options))
    if is_anndata(source):
        return _reader("annotated_object").open_object(source, options)
    if any(isinstance(source, getattr(sys.modules.get(module), "Array", ())) for module in ("zarr", "dask.array")):
        return _reader("zarr").open_array(source, options)
    return _reader("memory").open_matrix(source, options)


def _expanded(pattern: str) -> list[str]:
    if re.match(r"\w+://", pattern):
        raise InputError(f"{pattern}: input files must be local; download it, or pass an open Zarr or Dask array")
    pattern = os.path.expanduser(pattern)
    if os.path.exists(pattern):
        return [pattern]
    if os.path.exists(pattern + ".bed"):
        return [pattern + ".bed"]
    if not is_pattern(pattern):
        raise FileError(f"{pattern}: no such file or folder; check the path")
    found = sorted(matches(pattern), key=natural_order)
    if not found:
        raise FileError(f"{pattern}: no file matches; check the pattern")
    return found


def _open_paths(patterns: list[str], options: ReadOptions) -> Source:
    paths = [path for pattern in patterns for path in _expanded(pattern)]
    seen = set()
    for path in paths:
        if os.path.realpath(path) in seen:
            raise InputError(f"{path} is named twice; name each file once")
        seen.add(os.path.realpath(path))
    kinds = [options.format or detect_format(path, options.encoding) for path in paths]
    for path, kind in zip(paths, kinds, strict=True):
        if kind != kinds[0]:
            raise InputError(f"{paths[0]} is {kinds[0]} but {path} is {kind}; the files must all have one format")
    name = patterns[0] if len(patterns) == 1 else f"{paths[0]} and {len(paths) - 1} more"
    reader = _reader(kinds[0])
    if kinds[0] in ("csv", "parquet"):
        options = with_label_ids(options)
    if kinds[0] == "libsvm":
        return reader.LibsvmSource(paths, name, options)
    if kinds[0] == "plink":
        return reader.PlinkColumns(paths, name, options)
    if kinds[0] == "parquet":
        files = reader.files_with_rows(paths, name)
        return _stacked(files, lambda file: reader.ParquetSource(*file, options), name, options)
    return _stacked(paths, lambda path: reader.open_file(path, options), name, options, kinds[0] in OF_CELLS)


def _stacked(parts: list[Any], opener: Any, name: str, options: ReadOptions, of_cells: bool = False) -> Source:
    from slores_ooc.readers.stack import Stack  # loads SciPy

    return opener(parts[0]) if len(parts) == 1 else Stack(parts, opener, name, options, of_cells)


def paths_of(source: Any) -> list[str]:
    """The files and folders that a source names; none if it is in memory."""
    items = source if isinstance(source, list | tuple) else [source]
    if not all(isinstance(item, str | os.PathLike) for item in items):
        return []
    return [path for item in items for path in _expanded(os.fsdecode(item))]


def kind_of(source: Any, options: ReadOptions) -> str | None:
    """As `Reading.kind` has it."""
    if paths := paths_of(source):
        return options.format or detect_format(paths[0], options.encoding)
    return "pandas" if is_pandas(source, "DataFrame") else "anndata object" if is_anndata(source) else None


def has_named_columns(source: Any, options: ReadOptions) -> bool:
    """Whether `--label` can name a part of it."""
    return is_frame(source) or kind_of(source, options) in ("csv", "parquet", "npz", "anndata", "anndata object")


def suffix_of(path: str) -> str:
    return os.path.splitext(re.sub(r"\.(gz|bgz|bz2|xz|zip)$", "", path.lower()))[1]


def detect_format(path: str, encoding: str | None = None) -> str:
    if os.path.isdir(path):
        return _folder_format(path)
    file_size(path)
    suffix = suffix_of(path)
    for suffixes, reason in _UNSUPPORTED.items():
        if suffix in suffixes:
            raise InputError(f"{path} is {reason}")
    prefix, is_matrix = re.subn(r"matrix\.mtx(\.gz)?$", "", path)
    if is_matrix and any(os.path.exists(f"{prefix}barcodes.tsv{ending}") for ending in ("", ".gz")):
        return "10x"
    named = _SUFFIXES.get(suffix)
    if named in ("npz", "plink"):
        return named
    with guarded(path, "a file"), open(path, "rb") as file:
        if re.match(rb"PK\x03\x04.{26}\w+\.npy", file.read(100), re.S):
            return "npz"
    head = first_bytes(path, 16)
    for magic, kind in _MAGIC.items():
        if head.startswith(magic):
            return kind
    if named:
        return named
    if re.match(rb"\x80[\x02-\x05]", head):
        raise InputError(f"{path} is a pickle, which is never loaded; save it as .npy, .npz or Parquet")
    try:
        text = next(TextFile(path, encoding).blocks(2**16, split_lines=True), b"")
    except InputError as error:
        raise InputError(f"{error}. The formats are {', '.join(FORMATS)}") from error
    if text.lower().startswith(b"%%matrixmarket"):
        return "mtx"
    first = next((line for line in text.splitlines() if line.strip() and not line.lstrip().startswith(b"#")), b"")
    starts_well = re.match(rb"\s*([-+.,\deE]+\s*(#|$)|\S*\s*(qid|\d+):)", first)
    return "libsvm" if starts_well and (_LIBSVM_LINE.search(text) or re.search(rb"(\s\d+:\S+){2}", first)) else "csv"


def _folder_format(path: str) -> str:
    with guarded(path, "a folder"):
        names = os.listdir(path)
    if {"zarr.json", ".zgroup", ".zarray"} & set(names):
        return "anndata" if "obs" in names else "zarr"
    if any(re.search(r"matrix\.mtx(\.gz)?$", name) for name in names):
        return "10x"
    if any("=" in name or name == "_SUCCESS" or is_parquet_part(os.path.join(path, name)) for name in names):
        return "parquet"
    if suffix_of(path.rstrip("/")) == ".parquet":
        return "parquet"
    raise InputError(
        f"{path} is a folder, but not a Zarr, Parquet or 10x one; name the files in it, "
        f"or a pattern such as '{os.path.join(path, '*.csv')}'"
    )
