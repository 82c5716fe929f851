"""Opening files: compression, text encodings and progress, with every failure turned into one clear error."""

import bz2
import codecs
import gzip
import lzma
import os
import re
import stat
import sys
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import Any

from slores_ooc import events
from slores_ooc.errors import FileError, InputError, SloresError, require
from slores_ooc.readers.places import is_remote, on_disk, open_bytes, remote_size
from slores_ooc.schema.names import shown

#: The most bytes of text that cannot be split: a row of a table, or one word of LIBSVM.
MAX_LINE = 64 * 2**20

COMPRESSED_ENDINGS = ("", ".gz", ".zst", ".bz2", ".xz")
#: Several files are being read at once, so the progress of one says little.
IN_PARALLEL: ContextVar[bool] = ContextVar("in_parallel", default=False)
#: A frame, or the skippable frame with which parallel compressors begin.
_ZSTD = re.compile(rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18")

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


@contextmanager
def guarded(name: str, kind: str) -> Iterator[None]:
    """Report whatever a library raises on a damaged file. Decoders raise nearly every built-in exception."""
    try:
        yield
    except (SloresError, MemoryError):
        raise
    except (FileNotFoundError, PermissionError) as error:
        raise FileError(f"{name}: {error.strerror or error}; check the path and its permissions") from error
    except BaseException as error:
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":  # as Rust's libraries raise
            raise
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise FileError(
            f"{name} cannot be read as {kind} ({cause}). It may be damaged or cut short: copy or export it again"
        ) from error


def file_size(path: str) -> int:
    """The size of a regular, non-empty file."""
    if is_remote(path):
        return _not_empty(path, remote_size(path))
    try:
        status = os.stat(on_disk(path))
    except (OSError, ValueError) as error:
        raise FileError(f"{path}: {getattr(error, 'strerror', error)}; check the path") from error
    if stat.S_ISDIR(status.st_mode):
        raise FileError(f"{path} is a folder; name a file in it")
    if not stat.S_ISREG(status.st_mode):
        raise FileError(f"{path} is a pipe or a device, which cannot be read twice; save the data to a file first")
    return _not_empty(path, status.st_size)


def _not_empty(path: str, size: int) -> int:
    if size == 0:
        raise InputError(f"{path} is empty; check the step that wrote it")
    return size


def companion(stem: str, *endings: str) -> str | None:
    """The first file of such a name that exists, perhaps compressed."""
    paths = (stem + ending + more for ending in endings for more in COMPRESSED_ENDINGS)
    return next(filter(os.path.exists, paths), None)


def uncompressed_name(path: str) -> str:
    return re.sub(r"\.(gz|bgz|bz2|xz|zst|zstd|zip)$", "", path, flags=re.IGNORECASE)


def suffix_of(path: str) -> str:
    return os.path.splitext(uncompressed_name(path))[1].lower()


def raw_bytes(path: str, count: int) -> bytes:
    """The first ones, as they are stored."""
    with guarded(path, "a file"), open_bytes(path) as file:
        return file.read(count)


def zip_members(path: str) -> list[str]:
    """Empty for any other file."""
    if raw_bytes(path, 4) != b"PK\x03\x04":
        return []
    with guarded(path, "a zip archive"), open_bytes(path) as file, zipfile.ZipFile(file) as archive:
        return archive.namelist()


def progress(name: str, done: int, total: int | None) -> None:
    if not IN_PARALLEL.get():
        events.emit(events.Progress(f"read {os.path.basename(name.rstrip('/'))}", done, total))


class InputFile:
    """A file read from start to end, decompressed if its first bytes say that it is compressed."""

    def __init__(self, path: str) -> None:
        self.path = path
        self.size = file_size(path)
        with ExitStack() as stack, guarded(path, "a file"):
            self._raw = stack.enter_context(open_bytes(path))
            self._stream = stack.enter_context(self._decompressed())
            self._open = stack.pop_all()
        self.compressed = self._stream is not self._raw

    def _decompressed(self) -> Any:
        magic = self._raw.read(10)
        self._raw.seek(0)
        if magic.startswith(b"\x1f\x8b"):
            return gzip.GzipFile(fileobj=self._raw)
        if magic.startswith(b"BZh") and magic[4:] in (b"1AY&SY", b"\x17rE8P\x90"):
            return bz2.BZ2File(self._raw)
        if magic.startswith(b"\xfd7zXZ\x00"):
            return lzma.LZMAFile(self._raw)
        if _ZSTD.match(magic):
            module = "compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd"
            return require(module, "zstd", f"Reading {self.path}").ZstdFile(self._raw)
        if not magic.startswith(b"PK\x03\x04"):
            return self._raw
        archive = zipfile.ZipFile(self._raw)
        members = [name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX")]
        if len(members) != 1:
            raise InputError(f"{self.path} is a zip archive of {len(members)} files; unpack it and name the data")
        return archive.open(members[0])

    def __enter__(self) -> "InputFile":
        return self

    def __exit__(self, *_: object) -> None:
        self._open.close()

    def read(self, count: int) -> bytes:
        with guarded(self.path, "a compressed file" if self.compressed else "a file"):
            return self._stream.read(count)

    def report(self) -> None:
        progress(self.path, self._raw.tell(), self.size)


def first_bytes(path: str, count: int) -> bytes:
    with InputFile(path) as file:
        return file.read(count)


def _encoding_of(head: bytes, stated: str | None) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    if stated:
        return stated
    even = head[:512:2].count(0)
    odd = head[1:512:2].count(0)
    if max(even, odd) * 4 > len(head[:512]) and min(even, odd) * 16 < max(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def _utf8_chunks(file: InputFile, size: int, stated: str | None) -> Iterator[bytes]:
    chunk = file.read(size)
    encoding = _encoding_of(chunk, stated)
    if encoding == "utf-8":  # checked only where text is kept, so a comment may be in any code page
        while chunk.startswith(codecs.BOM_UTF8):
            chunk = chunk[3:]
        while chunk:
            yield chunk
            chunk = file.read(size)
        return
    decoder = codecs.getincrementaldecoder(encoding)()
    line = 1
    try:
        while chunk:
            chunk = decoder.decode(chunk).encode()
            line += chunk.count(b"\n")
            yield chunk
            chunk = file.read(size)
        yield decoder.decode(b"", final=True).encode()
    except UnicodeError as error:
        raise InputError(
            f"{file.path}, at or after line {line}: the text is not valid {encoding}; "
            "the file is cut short, or needs another --encoding"
        ) from error


class TextFile:
    """Text as blocks of UTF-8 in which every line ends in a line feed, whatever the file uses."""

    #: If the text is made from cells: the character between them.
    delimiter: str | None = None
    #: In bytes, if it is not MAX_LINE.
    longest_line: int | None = None

    def __init__(self, path: str, encoding: str | None = None) -> None:
        self.path = path
        self.encoding = encoding
        #: After the last block: what to tell the user if the last line had no end.
        self.notes: list[str] = []

    def blocks(self, size: int, *, split_lines: bool = False, report: bool = False) -> Iterator[bytes]:
        """Blocks of about `size` bytes that end after a line; with `split_lines`, after a word of a longer line."""
        held: list[bytes] = []
        after_return = unfinished = False
        with InputFile(self.path) as file:
            for chunk in _utf8_chunks(file, max(size, 512), self.encoding):
                if after_return and chunk.startswith(b"\n"):
                    chunk = chunk[1:]
                    after_return = False
                if not chunk:
                    continue
                after_return = chunk.endswith(b"\r")
                if b"\r" in chunk:
                    chunk = chunk.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
                if b"\0" in chunk:
                    raise InputError(
                        f"{self.path} holds zero bytes, which text does not; check the file, --format and --encoding"
                    )
                unfinished = not chunk.endswith(b"\n")
                cut = chunk.rfind(b"\n") + 1
                if split_lines and not cut:
                    cut = max(chunk.rfind(b" "), chunk.rfind(b"\t")) + 1
                if cut:
                    block = b"".join([*held, memoryview(chunk)[:cut]])
                    held = []
                    chunk = chunk[cut:]
                    yield block
                    if report:
                        file.report()
                held.append(chunk)
                if sum(map(len, held)) > (limit := self.longest_line or MAX_LINE):
                    raise InputError(f"{self.path} has a line of more than {limit >> 20} MB; check --format")
        if unfinished:
            self.notes = [f"{self.path}: the last line has no line end; check that the file was not cut short"]
            yield b"".join([*held, b"\n"])

    def lines(self) -> Iterator[tuple[int, str]]:
        """The lines that are not blank, each with its number."""
        first = 1
        for block in self.blocks(2**18):
            if block.isascii():
                lines = block.decode().split("\n")[:-1]
                yield from (row for row in enumerate(lines, first) if row[1].strip())
            else:
                raw = enumerate(block.split(b"\n")[:-1], first)
                yield from ((number, decoded(line, self.path, number)) for number, line in raw if line.strip())
            first += block.count(b"\n")


def decoded(text: bytes, path: str, line: int) -> str:
    try:
        return text.decode()
    except UnicodeDecodeError:
        raise InputError(
            f"{path}, line {line}: {shown(text)} is not UTF-8. Name the file's code page with --encoding "
            "(cp1252 for Western European Windows), or save it as UTF-8"
        ) from None


def natural_order(path: str) -> list[Any]:
    """A sort key that puts chr2 before chr10."""
    return [int(part) if at % 2 else part for at, part in enumerate(re.split(r"([0-9]+)", path))]
