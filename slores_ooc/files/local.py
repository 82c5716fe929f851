"""Bytes on a local disk: counted reads and durable writes."""

import copy
import errno
import os
import shutil
import threading
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import IO, Any

from slores_ooc.arguments import Location
from slores_ooc.errors import FileError, RunError, SloresError
from slores_ooc.files.flushing import Flusher
from slores_ooc.files.paths import absolute

_counting = threading.Lock()


class ChangedError(Exception):
    """A file that was to be swapped does not hold what it was expected to."""


def explain(error: OSError, action: str, name: str) -> SloresError:
    """The error to show for a failed local file operation."""
    if isinstance(error, SloresError):
        return error
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return RunError(f"cannot {action} {name}: the disk is full. Free some space or choose another place.")
    return FileError(f"cannot {action} {name}: {error.strerror or error}. Check the path and its permissions.")


class Folder:
    """A local folder. Keys are paths inside it; reading an absent one raises FileNotFoundError."""

    is_local = True
    _flusher: Flusher | None = None

    def __init__(self, location: Location) -> None:
        self.name = os.fspath(location).removeprefix("file://")
        self.root = absolute(os.path.expanduser(self.name))
        self.bytes_read = 0

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.name}>"

    def metered(self) -> "Folder":
        """The same place with a byte count of its own."""
        twin = copy.copy(self)
        twin.bytes_read = 0
        return twin

    def path(self, key: str) -> str:
        return f"{self.root}/{key}" if key else self.root

    def shown(self, key: str) -> str:
        return os.path.join(self.name, key) if key else self.name

    def _count(self, size: int) -> None:
        with _counting:
            self.bytes_read += size

    @contextmanager
    def _explained(self, action: str, key: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if action == "read" and isinstance(error, FileNotFoundError | NotADirectoryError):
                raise FileNotFoundError(key) from None
            raise explain(error, action, self.shown(key)) from error

    def read(self, key: str) -> Any:
        """The whole file, as an aligned buffer of bytes."""
        import numpy as np

        with self._explained("read", key), open(self.path(key), "rb", buffering=0) as file:
            buffer = np.empty(os.fstat(file.fileno()).st_size, np.uint8)
            filled = 0
            while filled < len(buffer) and (got := file.readinto(buffer[filled:].data)):
                filled += got
        self._count(filled)
        return buffer[:filled]

    def read_ranges(self, key: str, starts: Sequence[int], stops: Sequence[int]) -> list[bytes]:
        with self._explained("read", key), open(self.path(key), "rb", buffering=0) as file:
            parts = [os.pread(file.fileno(), stop - start, start) for start, stop in zip(starts, stops, strict=True)]
        self._count(sum(map(len, parts)))
        return parts

    def write(self, key: str, *parts: Any) -> None:
        """Write a file that nothing refers to yet, through to the disk."""
        with self._explained("write", key):
            os.makedirs(os.path.dirname(self.path(key)), exist_ok=True)
            with open(self.path(key), "wb") as file:
                file.writelines(parts)
                file.flush()
                if self._flusher:
                    self._flusher.add(file)
                else:
                    os.fsync(file.fileno())

    @contextmanager
    def writing_ahead(self) -> Iterator["Folder"]:
        """The same place, for threads of this process. What they write is on the disk once the block ends."""
        twin = copy.copy(self)
        twin._flusher = Flusher()
        try:
            yield twin
        finally:
            with self._explained("write", ""):
                twin._flusher.finish()

    def sync(self, key: str) -> None:
        """Make the names of everything under `key`, and of `key` itself, survive a power cut."""
        with self._explained("write", key):
            for folder, _, _ in os.walk(self.path(key)):
                _sync_folder(folder)
            _sync_folder(os.path.dirname(self.path(key)))

    @contextmanager
    def replacing(self, key: str) -> Iterator[IO[bytes]]:
        """A file to write, which takes the place of `key` in one step if the block ends well."""
        if os.path.exists(self.path(key)) and not os.path.isfile(self.path(key)):  # a pipe or /dev/stdout
            with self._explained("write", key), open(self.path(key), "wb") as file:
                yield file
            return
        target = os.path.realpath(self.path(key))
        folder, name = os.path.split(target)
        draft = os.path.join(folder, f".{name}.{uuid.uuid4().hex[:8]}.partial")
        try:
            with self._explained("write", key):
                os.makedirs(folder, exist_ok=True)
                with open(draft, "wb") as file:
                    yield file
                    file.flush()
                    os.fsync(file.fileno())
                os.replace(draft, target)
                _sync_folder(folder)
        finally:
            with suppress(OSError):
                os.unlink(draft)

    def replace(self, key: str, data: bytes) -> None:
        with self.replacing(key) as file:
            file.write(data)

    def content(self, key: str) -> bytes | None:
        """Of a small file; None if it is absent."""
        with suppress(FileNotFoundError):
            return bytes(self.read(key))
        return None

    def swap(self, key: str, old: bytes | None, new: bytes, confirm: Callable[[], None]) -> None:
        """Replace `key` if it holds `old`, else raise ChangedError. `confirm` may raise to prevent it.

        The draft exists before either is asked, so a rival who deletes it stops a swap that has passed both.
        """
        with self.replacing(key) as file:
            file.write(new)
            confirm()
            if self.content(key) != old:
                raise ChangedError(key)

    def absent(self, folder: str, keys: Iterable[str]) -> Iterator[str]:
        """Those of `keys`, which are all under `folder`, that are not there."""
        return (key for key in keys if not self.is_file(key))

    def exists(self, key: str = "") -> bool:
        return os.path.exists(self.path(key))

    def is_file(self, key: str = "") -> bool:
        return os.path.isfile(self.path(key))

    def children(self, key: str = "") -> list[str]:
        with suppress(FileNotFoundError), self._explained("read", key):
            return sorted(os.listdir(self.path(key)))
        return []

    def download(self, key: str, path: str) -> None:
        """To a local file."""
        with self._explained("copy", key):
            shutil.copyfile(self.path(key), path)

    def delete(self, key: str) -> None:
        with self._explained("delete", key), suppress(FileNotFoundError):
            (shutil.rmtree if os.path.isdir(self.path(key)) else os.unlink)(self.path(key))

    def delete_if_empty(self, key: str) -> None:
        with suppress(OSError):
            os.rmdir(self.path(key))


def _sync_folder(path: str) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        with suppress(OSError):  # some network file systems cannot sync a folder
            os.fsync(descriptor)
    finally:
        os.close(descriptor)
