"""The files in a folder of data. None is passed over unless it is a known marker or checksum."""

import os
import re
from collections.abc import Iterator
from itertools import islice
from urllib.parse import unquote

from slores_ooc import events
from slores_ooc.errors import InputError
from slores_ooc.readers.files import TextFile, first_bytes, guarded, natural_order, raw_bytes, suffix_of
from slores_ooc.readers.places import Place, is_folder, is_remote, on_disk, remote_files, remote_size
from slores_ooc.schema.names import listed

_MARKER = re.compile(
    r"""
    _SUCCESS | _metadata | _common_metadata | _(committed|started)_\w+ | .*_\$folder\$  # Spark, Dask, Hadoop
    | .*\.(crc|md5|sha1|sha256|sha512) | (md5|sha1|sha256|sha512)sums?(\.txt)?
    | \.DS_Store | \._.* | Thumbs\.db | desktop\.ini | \.directory                      # file managers
    | \.(gitkeep|keep|gitignore|gitattributes)
    """,
    re.IGNORECASE | re.VERBOSE,
)
_PARQUET_NAME = re.compile(r".*\.(parquet|parq|pq)(\.(gzip|gz|snappy|zstd|zst|lz4|brotli|br))?", re.IGNORECASE)
#: Hive and Athena give their parts no suffix, and Spark's Hive writer only a counter.
_BARE_NAME = re.compile(r"[^.]*(\.c\d+)?")
#: As Spark, Hadoop and Dask name the files of one output.
_PART_NAME = re.compile(r"part-([mr]-)?\d+.*|\d+\.part")
MATRIX_NAME = r"matrix\.mtx(\.gz|\.zst)?$"
#: Nothing compresses to more bytes than this.
_EMPTY_BYTES = 64


def is_marker(name: str) -> bool:
    return _MARKER.fullmatch(name) is not None


def is_parquet_part(path: str) -> bool:
    """Whether a file is named as Parquet, or has no suffix and starts as Parquet does."""
    name = os.path.basename(path)
    if _PARQUET_NAME.fullmatch(name):
        return True
    return bool(_BARE_NAME.fullmatch(name)) and _is_file(path) and raw_bytes(path, 4) == b"PAR1"


def _is_file(path: str) -> bool:
    return not is_folder(path) if is_remote(path) else os.path.isfile(on_disk(path))


def without_markers(paths: list[str]) -> list[str]:
    return [path for path in paths if not is_marker(os.path.basename(path))]


def is_empty_part(path: str) -> bool:
    """A partition without rows. Any other empty file is an error."""
    if not (_PART_NAME.fullmatch(os.path.basename(path)) and _is_file(path)):
        return False
    size = remote_size(path) if is_remote(path) else os.path.getsize(on_disk(path))
    return size == 0 or (size < _EMPTY_BYTES and not first_bytes(path, _EMPTY_BYTES).strip())


def zarr_root(names: list[str]) -> str | None:
    """Of a zipped Zarr store, which may lie in a folder of its own; None if the names are not of one."""
    marks = [name for name in names if re.fullmatch(r"([^/]+/)?(zarr\.json|\.zgroup|\.zarray)", name)]
    return re.sub("[^/]*$", "", min(marks, key=lambda name: name.count("/"))) if marks else None


def genomes(path: str) -> list[str]:
    """The folders, each with a matrix, that Cell Ranger 1 and 2 make for their genomes."""
    with guarded(path, "a folder"):
        folders = [name for name in sorted(os.listdir(path)) if os.path.isdir(os.path.join(path, name))]
        return [name for name in folders if any(re.match(MATRIX_NAME, own) for own in os.listdir(f"{path}/{name}"))]


def _files_under(top: str) -> list[str]:
    return sorted(without_markers(list(remote_files(top))) if is_remote(top) else _walk(top), key=natural_order)


def first_text_part(top: str) -> str | None:
    """If the folder is a job's output, and not of Parquet."""
    parts = (path for path in _files_under(top) if _PART_NAME.fullmatch(os.path.basename(path)))
    first = next((path for path in parts if not is_empty_part(path)), None)
    return None if first is None or is_parquet_part(first) or raw_bytes(first, 4) == b"PAR1" else first


def holds_parquet(top: str, names: list[str]) -> bool:
    if suffix_of(top.rstrip("/")) == ".parquet" or any("=" in name or name == "_SUCCESS" for name in names):
        return True
    return any(is_parquet_part(path) for path in _files_under(top) if os.path.dirname(path) == top.rstrip("/"))


def text_parts(paths: list[str], name: str, has_header: bool) -> list[str]:
    """The files, with each folder's parts in its place, and without the parts that have no rows."""
    files = [part for path in paths for part in (_parts_of(path) if is_folder(path) else [path])]
    files = [path for path in files if not is_empty_part(path)]
    if has_header and len(files) > 1:
        heads = {path: _first_lines(path) for path in files if _PART_NAME.fullmatch(os.path.basename(path))}
        headers = {lines[0] for lines in heads.values() if len(lines) > 1}
        files = [path for path in files if len(headers) != 1 or heads.get(path) != [*headers]]
    if not files:
        raise InputError(f"{name} has no rows; check the step that wrote it")
    return files


def _first_lines(path: str) -> list[str]:
    return [line for _, line in islice(TextFile(path, "latin-1").lines(), 2)]


def _parts_of(top: str) -> list[str]:
    paths = _files_under(top)
    for path in paths:
        _check_part(path, top, _PART_NAME.fullmatch(os.path.basename(path)) is not None, "part")
    if keys := sorted({key for path in paths for key in _partition_keys(path, top)}):
        note = f"{top}: {listed(keys)} is only in the names of folders, and is not read; Parquet would keep it"
        events.emit(events.Note(note, about_input=True))
    return paths


def _walk(folder: str, above: tuple[str, ...] = ()) -> Iterator[str]:
    """Every file but the markers, through symbolic links. `above` has the real paths of the folders on the way."""
    real = os.path.realpath(folder)
    if real in above:
        raise InputError(f"{folder} is a link back to {real}, which holds it; remove the link")
    with guarded(folder, "a folder"):
        names = sorted(os.listdir(folder))
    for name in names:
        path = os.path.join(folder, name)
        if os.path.isdir(path):
            yield from _walk(path, (*above, real))
        elif not is_marker(name):
            yield path


def _check_part(path: str, top: str, is_part: bool, kind: str) -> None:
    *folders, name = os.path.relpath(path, top).split(os.sep)
    if "_delta_log" in folders:
        raise InputError(f"{top} is a Delta table, whose files may hold deleted rows; export it as plain Parquet")
    remedy = "move it out of the folder, or name the data files with a pattern"
    if not is_remote(path) and not os.path.exists(path):
        raise InputError(f"{path} is a link to nothing, so part of {top} may be missing; restore it or remove the link")
    if not is_part:
        raise InputError(f"{path} is neither a {kind} nor a known marker or checksum; {remedy}")
    if any(part.startswith((".", "_")) for part in (name, *(folder for folder in folders if "=" not in folder))):
        raise InputError(f"{path} is hidden by a leading . or _, as an unfinished part is; rename it, {remedy}")


def _partition_keys(path: str, top: str) -> dict[str, str]:
    folders = os.path.relpath(path, top).split(os.sep)[:-1]
    pairs = [folder.partition("=") for folder in folders if "=" in folder]
    return {unquote(key): unquote(value).replace("__HIVE_DEFAULT_PARTITION__", "") for key, _, value in pairs}


def parquet_parts(top: str) -> list[tuple[str, dict[str, str]]]:
    """The data files under a path, each with the values that its key=value folders give it."""
    if not is_folder(top):
        return [(top, {})]
    paths = _files_under(top)
    if not paths:
        raise InputError(f"{top} holds no Parquet files; check the path")
    for path in paths:
        _check_part(path, top, is_parquet_part(path), "Parquet part")
    return [(Place.on_disk(path), _partition_keys(path, top)) for path in paths]
