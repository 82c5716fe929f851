"""Make sources readable: find the files behind a URL, and copy those that cannot be read where they are."""

import fnmatch
import os
import re
import stat
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import IO, Any

from slores_ooc import events
from slores_ooc.aliases import alias
from slores_ooc.errors import FileError, InputError
from slores_ooc.files import RemoteFolder, explain, is_url, locate, open_folder, redact
from slores_ooc.files.paths import is_pattern
from slores_ooc.read_options import ReadOptions
from slores_ooc.readers.detect import STREAMED, detect_format, expanded, patterns_of
from slores_ooc.readers.files import COMPRESSED_ENDINGS, InputFile, natural_order, raw_bytes, uncompressed_name
from slores_ooc.readers.formats.folders import MATRIX_NAME, is_empty_part, without_markers
from slores_ooc.readers.places import Place, is_folder, remote_files

#: What goes with a file whose name matches, in place of the match.
_COMPANIONS = {
    r"\.(bed|bim|fam)$": (".bed", ".bim", ".fam"),
    r"\.(pgen|pvar|psam)$": (".pgen", ".pgen.pgi", ".pvar", ".psam", ".bim", ".fam"),
    r"\.bgen$": (".sample",),
    r"\.gct$": (".cls",),
    MATRIX_NAME: ("barcodes.tsv", "features.tsv", "genes.tsv", "peaks.bed"),
}
#: The first bytes of the formats that are read by seeking: HDF5, Parquet, zip archives, Excel, PLINK and BGEN.
_SEEKING = re.compile(rb"\x89HDF|PAR1\x15|PK\x03\x04|\xd0\xcf\x11\xe0|\x6c\x1b|.{16}bgen", re.DOTALL)
_COMPRESSED = re.compile(rb"\x1f\x8b|BZh|\xfd7zXZ|\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18")
_COPY_BYTES = 1 << 20


@contextmanager
def staged(source: Any, options: ReadOptions) -> Iterator[Any]:
    """The source itself, unless it has a URL, a pipe or a compressed binary file. Copies last as long as the block."""
    with ExitStack() as stack:
        stage = _Stage(stack, options)
        patterns = patterns_of(source)
        found = [stage.paths(pattern) for pattern in patterns]
        is_as_given = all(paths is None for paths in found)
        yield (
            source
            if is_as_given
            else [path for own, paths in zip(patterns, found, strict=True) for path in paths or [own]]
        )


def _companions(name: str) -> list[str]:
    plain = uncompressed_name(name)
    names = [
        re.sub(ending, other, plain)
        for ending, others in _COMPANIONS.items()
        for other in others
        if re.search(ending, plain)
    ]
    return [other + more for other in names for more in COMPRESSED_ENDINGS if other + more != name]


def _is_pipe(path: str) -> bool:
    with suppress(OSError, ValueError):
        return stat.S_ISFIFO(os.stat(path).st_mode)
    return False


def _needs_unpacking(path: str) -> bool:
    if not os.path.isfile(path) or not _COMPRESSED.match(raw_bytes(path, 8)):
        return False
    with InputFile(path) as file:
        return _SEEKING.match(file.read(20)) is not None


class _Stage:
    def __init__(self, stack: ExitStack, options: ReadOptions) -> None:
        self._stack = stack
        self._options = options

    def paths(self, pattern: str) -> list[str] | None:
        """None if it can be read as it is."""
        if isinstance(pattern, Place):
            return None
        if is_url(pattern):
            return self._remote(pattern)
        if pattern in ("-", "/dev/stdin"):
            return [self._copied(sys.stdin.buffer, "", "standard input")]
        if _is_pipe(pattern):
            with open(pattern, "rb") as pipe:
                return [self._copied(pipe, *os.path.split(pattern))]
        paths = expanded(pattern)
        return list(map(self._unpacked, paths)) if any(map(_needs_unpacking, paths)) else None

    def _folder(self, shown: str) -> str:
        """A new one, which messages call `shown`."""
        try:
            folder = self._stack.enter_context(tempfile.TemporaryDirectory(prefix="slores-"))
        except OSError as error:
            raise explain(error, "create a temporary folder in", "TMPDIR") from error
        self._stack.enter_context(alias(os.path.join(folder, ""), os.path.join(shown, "")))
        return folder

    def _copied(self, stream: IO[bytes] | InputFile, shown: str, name: str) -> str:
        path = os.path.join(self._folder(shown), name)
        try:
            with open(path, "wb") as file:
                while block := stream.read(_COPY_BYTES):
                    file.write(block)
        except OSError as error:
            raise explain(error, "write a copy to TMPDIR of", os.path.join(shown, name)) from error
        return self._unpacked(path)

    def _unpacked(self, path: str) -> str:
        if not _needs_unpacking(path):
            return path
        folder, name = os.path.split(path)
        with InputFile(path) as file:
            copy = self._copied(file, folder, uncompressed_name(name))
        for other in _companions(name):
            link = os.path.join(os.path.dirname(copy), other)
            if os.path.exists(os.path.join(folder, other)) and not os.path.lexists(link):
                os.symlink(os.path.abspath(os.path.join(folder, other)), link)
        return copy

    def _remote(self, url: str) -> list[str]:
        if url.startswith(("http://", "https://")):  # a web server need not list folders, nor serve parts of a file
            return [self._from_the_web(url)]
        places = self._matching(url)
        first = next((place for place in places if not is_empty_part(place)), places[0])
        if not _companions(os.path.basename(first)) and self._is_streamed(first):
            return list(places)
        return [self._downloaded(place) for place in places]

    def _is_streamed(self, place: Place) -> bool:
        try:
            kind = self._options.format or detect_format(place, self._options.encoding)
        except InputError:
            if is_folder(place) and any(re.search(MATRIX_NAME, file) for file in remote_files(place)):
                return False
            raise
        return kind in STREAMED and (kind != "parquet" or is_folder(place) or raw_bytes(place, 4) == b"PAR1")

    def _matching(self, url: str) -> list[Place]:
        """A name that exists is never a pattern."""
        storage = self._options.storage_options
        folder, key = locate(url, storage)
        for name in (key, f"{key}.bed", f"{key}.pgen"):
            if folder.exists(name):
                return [Place.of(folder, name)]
        steps = url.split("/")
        fixed = next((at for at, step in enumerate(steps) if at > 2 and is_pattern(step)), None)
        if fixed is not None:
            top = open_folder("/".join(steps[:fixed]), storage)
            assert isinstance(top, RemoteFolder)
            found = _matches(top.files(""), steps[fixed:])
            if keys := sorted(without_markers(list(found)), key=natural_order):
                return [Place.of(top, key, found[key]) for key in keys]
        raise FileError(f"{redact(url, storage)}: there is no store here, and no file. Check the URL.")

    def _downloaded(self, place: Place) -> str:
        parent, name = os.path.split(place.key)
        folder = self._folder(os.path.dirname(place))
        if is_folder(place):
            keys = [file.key for file in remote_files(place)]
        else:
            others = set(_companions(name))
            beside = others.intersection(place.folder.children(parent)) if others else ()
            keys = [os.path.join(parent, own) for own in (name, *beside)]
        for done, key in enumerate(keys, 1):
            path = os.path.normpath(os.path.join(folder, os.path.relpath(key, parent or ".")))
            if not path.startswith(os.path.join(folder, "")):
                raise InputError(f"{place.folder.shown(key)} has .. in its name, so it cannot be copied. Rename it.")
            os.makedirs(os.path.dirname(path), exist_ok=True)
            place.folder.download(key, path)
            events.emit(events.Progress(f"download {name}", done, len(keys)))
        return self._unpacked(os.path.join(folder, name))

    def _from_the_web(self, url: str) -> str:
        storage = self._options.storage_options
        address, mark, query = url.partition("?")
        parent, _, name = address.rstrip("/").rpartition("/")
        folder = self._folder(redact(parent, storage))
        for own in (name, *_companions(name)):
            if own != name and os.path.exists(os.path.join(folder, uncompressed_name(own))):
                continue
            remote = open_folder(f"{parent}/{own}{mark}{query}", storage)
            if own == name or remote.exists():
                remote.download("", os.path.join(folder, own))
        return self._unpacked(os.path.join(folder, name))


def _matches(sizes: dict[str, int], steps: list[str]) -> dict[str, int | None]:
    """The files that match, with their sizes, and the folders. A step of ** stands for any number of them."""

    def fits(names: list[str], steps: list[str]) -> bool:
        if not names or not steps:
            return not names and not steps
        if steps[0] == "**":
            return fits(names, steps[1:]) or fits(names[1:], steps) or len(steps) == len(names) == 1
        is_hidden = names[0].startswith(".") and not steps[0].startswith(".")
        return fnmatch.fnmatchcase(names[0], steps[0]) and not is_hidden and fits(names[1:], steps[1:])

    steps = [step for step in steps if step]
    depth = None if "**" in steps else len(steps)
    cut = {key: key.split("/")[:depth] for key in sizes}
    return {"/".join(names): sizes.get("/".join(names)) for names in cut.values() if fits(names, steps)}
