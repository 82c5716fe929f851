"""From whatever the user passed to the reader for it."""

import importlib
import os
import re
import sys
from functools import partial
from typing import Any

from slores_ooc.errors import FileError, InputError
from slores_ooc.files.paths import is_pattern, matches
from slores_ooc.read_options import FORMATS, ReadOptions
from slores_ooc.readers import unsupported
from slores_ooc.readers.files import (
    TextFile,
    companion,
    file_size,
    first_bytes,
    guarded,
    natural_order,
    raw_bytes,
    suffix_of,
    zip_members,
)
from slores_ooc.readers.formats import folders
from slores_ooc.readers.objects import is_anndata, is_frame, is_pandas
from slores_ooc.readers.places import Place, is_folder, is_remote, names_in
from slores_ooc.readers.source import Source
from slores_ooc.readers.tables.side_tables import with_label_ids
from slores_ooc.readers.text.spreadsheet import is_spreadsheet

_MODULES = {"csv": "delimited", "excel": "delimited", "anndata": "annotated", "10x": "tenx", "zarr": "chunked"}
#: The kinds of data whose samples are cells of one run.
OF_CELLS = ("10x", "loom", "anndata", "anndata object")
#: Their several files hold other variants of the same samples.
OF_GENOTYPES = ("plink", "pgen", "vcf", "bgen", "vcz")
#: They are read where they are, by any process.
STREAMED = ("libsvm", "csv", "parquet")
_WITH_COLUMNS = ("csv", "excel", "parquet", "npz", "anndata", "anndata object", "loom", "geo", "gct", "pgen", "bgen")
_ONLY_FOR = {
    "sheet": ("excel",),
    "feature_type": ("10x",),
    "sample_file": ("bgen",),
    "dosage": ("vcf", "vcz", "pgen"),
    "half_call": ("vcf", "vcz"),
}
_SUFFIXES = {
    **dict.fromkeys([".svm", ".libsvm", ".svmlight"], "libsvm"),
    **dict.fromkeys([".csv", ".tsv", ".tab"], "csv"),
    **dict.fromkeys([".parquet", ".pq"], "parquet"),
    **dict.fromkeys([".bed", ".bim", ".fam"], "plink"),
    **dict.fromkeys([".pgen", ".pvar", ".psam"], "pgen"),
    **dict.fromkeys([".vcf", ".bcf"], "vcf"),
    **{f".{kind}": kind for kind in ("bgen", "loom", "gct", "mtx", "npy", "npz")},
    ".h5ad": "anndata",
    ".soft": "geo",
}
_MAGIC = {
    rb"\x93NUMPY": "npy",
    rb"PAR1\x15": "parquet",
    rb"\x89HDF\r\n\x1a\n": "hdf5",
    rb"\x6c\x1b\x01": "plink",
    rb"BCF\x02": "vcf",
    rb"(?s:.{16})bgen": "bgen",
}
_FIRST_LINES = {
    rb"(?i)%%matrixmarket": "mtx",
    rb"##fileformat=VCF": "vcf",
    rb'"?#1\.[23]"?[\t, ]*\n\d+\s+\d+': "gct",
    rb'"?!Series_\w+"?\t|\^(DATABASE|DATASET|SERIES|PLATFORM|SAMPLE) ?=': "geo",
}
_LIBSVM_LINE = re.compile(rb"^[ \t]*(?:[^\s#]+[ \t]+)?(?:qid|\d+):[^\s:]+(?:[ \t]+\d+:\S*)*[ \t]*(?:#.*)?$", re.M)
#: Enough for a licence above the first line that tells.
_HEAD_BYTES = 2**14


def _reader(kind: str) -> Any:
    return importlib.import_module(f"slores_ooc.readers.formats.{_MODULES.get(kind, kind)}")


def are_paths(source: Any) -> bool:
    items = source if isinstance(source, list | tuple) else [source]
    return bool(items) and all(isinstance(item, str | os.PathLike) for item in items)


def patterns_of(source: Any) -> list[str]:
    """What the user typed; nothing if the source is in memory."""
    items = source if isinstance(source, list | tuple) else [source]
    return [item if isinstance(item, str) else os.fsdecode(item) for item in items] if are_paths(source) else []


def open_source(source: Any, options: ReadOptions | None = None) -> Source:
    """Open a path, a glob, a list of them, a matrix, a data frame, an AnnData object, or a Zarr or Dask array."""
    options = options or ReadOptions()
    if are_paths(source):
        return _open_paths(patterns_of(source), options)
    options.refuse("the data", "data in memory", *_ONLY_FOR)
    if is_frame(source):
        return _reader("frame").open_frame(source, with_label_ids(options))
    if is_anndata(source):
        return _reader("annotated_object").open_object(source, options)
    if any(isinstance(source, getattr(sys.modules.get(module), "Array", ())) for module in ("zarr", "dask.array")):
        return _reader("zarr").open_array(source, options)
    return _reader("memory").open_matrix(source, options)


def expanded(pattern: str) -> list[str]:
    if isinstance(pattern, Place):
        return [pattern]
    pattern = os.path.expanduser(pattern.removeprefix("file://"))
    if os.path.exists(pattern):
        return [pattern]
    if found := companion(pattern, ".bed", ".pgen"):
        return [found]
    if not is_pattern(pattern):
        raise FileError(f"{pattern}: no such file or folder; check the path")
    paths = sorted(folders.without_markers(matches(pattern)), key=natural_order)
    if not paths:
        raise FileError(f"{pattern}: no file matches; check the pattern")
    return paths


def _open_paths(patterns: list[str], options: ReadOptions) -> Source:
    paths = [path for pattern in patterns for path in expanded(pattern)]
    seen = set()
    for path in paths:
        if os.path.realpath(path) in seen:
            raise InputError(f"{path} is named twice; name each file once")
        seen.add(os.path.realpath(path))
    name = patterns[0] if len(patterns) == 1 else f"{paths[0]} and {len(paths) - 1} more"
    paths, kind = _of_one_kind(paths, options)
    options.refuse(name, f"{kind} files", *(option for option, kinds in _ONLY_FOR.items() if kind not in kinds))
    reader = _reader(kind)
    if kind in ("csv", "excel", "parquet"):
        options = with_label_ids(options)
    if kind in ("libsvm", "csv"):
        paths = folders.text_parts(paths, name, has_header=kind == "csv")
    if kind in STREAMED:
        paths = list(map(Place.on_disk, paths))
    if kind in ("libsvm", *OF_GENOTYPES):
        return reader.open_files(paths, name, options)
    parts = reader.files_with_rows(paths, name) if kind == "parquet" else paths
    if len(parts) == 1:
        return reader.open_file(parts[0], options)
    if kind == "geo":
        reader.check_stack(paths, name, options)
    from slores_ooc.readers.stack import Stack  # loads SciPy

    return Stack(parts, partial(reader.open_file, options=options), name, options, kind in OF_CELLS, kind in STREAMED)


def _of_one_kind(paths: list[str], options: ReadOptions) -> tuple[list[str], str]:
    """Without the empty parts of a job's output, which show no format."""
    if len(paths) > 1:
        paths = [path for path in paths if not folders.is_empty_part(path)] or paths
    kinds = [options.format or detect_format(path, options.encoding) for path in paths]
    for path, kind in zip(paths, kinds, strict=True):
        if kind != kinds[0]:
            raise InputError(f"{paths[0]} is {kinds[0]} but {path} is {kind}; the files must all have one format")
    return paths, kinds[0]


def paths_of(source: Any) -> list[str]:
    """The files and folders that a source names; none if it is in memory."""
    return [path for pattern in patterns_of(source) for path in expanded(pattern)]


def kind_of(source: Any, options: ReadOptions) -> str | None:
    """As `Reading.kind` has it."""
    if paths := paths_of(source):
        first = next((path for path in paths if not folders.is_empty_part(path)), paths[0])
        return options.format or detect_format(first, options.encoding)
    return "pandas" if is_pandas(source, "DataFrame") else "anndata object" if is_anndata(source) else None


def has_named_columns(source: Any, options: ReadOptions) -> bool:
    """Whether `--label` can name a part of it."""
    return is_frame(source) or kind_of(source, options) in _WITH_COLUMNS


def detect_format(path: str, encoding: str | None = None) -> str:
    """An HDF5 file that cannot be opened where it is, as a remote or compressed one, is "hdf5"."""
    if is_folder(path):
        return _folder_format(path, encoding)
    file_size(path)
    suffix = suffix_of(path)
    unsupported.refuse_by_suffix(path, suffix)
    prefix, is_matrix = re.subn(folders.MATRIX_NAME, "", path)
    if is_matrix and companion(prefix, "barcodes.tsv"):
        return "10x"
    named = _SUFFIXES.get(suffix)
    if named in ("npz", "plink", "pgen"):
        return named
    if is_spreadsheet(path):
        return "excel"
    if archived := _archive_format(zip_members(path)):
        return archived
    head = first_bytes(path, _HEAD_BYTES)
    kind = next((kind for magic, kind in _MAGIC.items() if re.match(magic, head)), None)
    if kind == "hdf5" and not is_remote(path) and head.startswith(raw_bytes(path, 8)):
        return _reader("hdf5").kind_of(path)
    if kind or named not in (None, "csv"):
        return str(kind or named)
    unsupported.refuse_by_content(path, head)
    return _text_format(path, encoding, named)


def _text_format(path: str, encoding: str | None, named: str | None) -> str:
    try:
        text = next(TextFile(path, encoding).blocks(2**16, split_lines=True), b"")
    except InputError as error:
        raise InputError(f"{error}. The formats are {', '.join(FORMATS)}") from error
    if kind := next((kind for start, kind in _FIRST_LINES.items() if re.match(start, text.lstrip())), named):
        return kind
    first = next((line for line in text.splitlines() if line.strip() and not line.lstrip().startswith(b"#")), b"")
    starts_well = re.match(rb"\s*([-+.,\deE]+\s*(#|$)|\S*\s*(qid|\d+):)", first)
    return "libsvm" if starts_well and (_LIBSVM_LINE.search(text) or re.search(rb"(\s\d+:\S+){2}", first)) else "csv"


def _archive_format(members: list[str]) -> str | None:
    if members and all(re.fullmatch(r"\w+\.npy", member) for member in members):
        return "npz"
    if (root := folders.zarr_root(members)) is None:
        return None
    return _zarr_format([member.removeprefix(root).partition("/")[0] for member in members])


def _zarr_format(names: list[str]) -> str:
    return "anndata" if "obs" in names else "vcz" if "variant_position" in names else "zarr"


def _folder_format(path: str, encoding: str | None) -> str:
    with guarded(path, "a folder"):
        names = names_in(path)
    if folders.zarr_root(names) == "":
        return _zarr_format(names)
    if any(re.search(folders.MATRIX_NAME, name) for name in names) or (not is_remote(path) and folders.genomes(path)):
        return "10x"
    if part := folders.first_text_part(path):
        return detect_format(part, encoding)
    if folders.holds_parquet(path, names):
        return "parquet"
    raise InputError(
        f"{path} is a folder, but not a Zarr, Parquet or 10x one, nor the parts of a job's output; name the files in "
        f"it, or a pattern such as '{os.path.join(path, '*.csv')}'"
    )
