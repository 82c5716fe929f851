"""The files in a folder of data. None is passed over unless it is a known marker or checksum."""

import os
import re
from collections.abc import Iterator
from urllib.parse import unquote

from slores_ooc.errors import InputError
from slores_ooc.readers.files import guarded, natural_order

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


def is_marker(name: str) -> bool:
    return _MARKER.fullmatch(name) is not None


def is_parquet_part(path: str) -> bool:
    """Whether a file is named as Parquet, or has no suffix and starts as Parquet does."""
    name = os.path.basename(path)
    if _PARQUET_NAME.fullmatch(name):
        return True
    if not (_BARE_NAME.fullmatch(name) and os.path.isfile(path)):
        return False
    with guarded(path, "a file"), open(path, "rb") as file:
        return file.read(4) == b"PAR1"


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


def _check_part(path: str, top: str) -> None:
    *folders, name = os.path.relpath(path, top).split(os.sep)
    if "_delta_log" in folders:
        raise InputError(f"{top} is a Delta table, whose files may hold deleted rows; export it as plain Parquet")
    remedy = "move it out of the folder, or name the data files with a pattern"
    if not os.path.exists(path):
        raise InputError(f"{path} is a link to nothing, so part of {top} may be missing; restore it or remove the link")
    if not is_parquet_part(path):
        raise InputError(f"{path} is neither a Parquet part nor a known marker or checksum; {remedy}")
    if any(part.startswith((".", "_")) for part in (name, *(folder for folder in folders if "=" not in folder))):
        raise InputError(f"{path} is hidden by a leading . or _, as an unfinished part is; rename it, {remedy}")


def _partition_keys(path: str, top: str) -> dict[str, str]:
    folders = os.path.relpath(path, top).split(os.sep)[:-1]
    pairs = [folder.partition("=") for folder in folders if "=" in folder]
    return {unquote(key): unquote(value).replace("__HIVE_DEFAULT_PARTITION__", "") for key, _, value in pairs}


def parquet_parts(top: str) -> list[tuple[str, dict[str, str]]]:
    """The data files under a path, each with the values that its key=value folders give it."""
    if not os.path.isdir(top):
        return [(top, {})]
    paths = sorted(_walk(top), key=natural_order)
    if not paths:
        raise InputError(f"{top} holds no Parquet files; check the path")
    for path in paths:
        _check_part(path, top)
    return [(path, _partition_keys(path, top)) for path in paths]
