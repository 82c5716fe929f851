"""Where a source's files are: on a disk, or in object storage, from which they are read as they are needed."""

import io
import os
from typing import IO, Any

from slores_ooc.files import Folder, is_url, open_folder
from slores_ooc.files.paths import absolute

#: A look at a file's first bytes fetches little, and reading on fetches ever more, until a request is mostly payload.
_FIRST_FETCH = 1 << 16
_LARGEST_FETCH = 1 << 23


class Place(str):
    """A path that shows as the user gave it, without credentials, and that another process can open too."""

    folder: Folder
    key: str
    #: If a listing has told.
    size: int | None = None

    @staticmethod
    def of(folder: Folder, key: str = "", size: int | None = None) -> "Place":
        place = Place(folder.shown(key))
        place.folder = folder
        place.key = key
        place.size = size
        return place

    @staticmethod
    def at(location: str, storage_options: dict[str, Any] | None) -> str:
        """One file. A local path stays as it is."""
        return Place.of(open_folder(location, storage_options)) if is_url(location) else os.path.expanduser(location)

    @staticmethod
    def on_disk(path: str) -> "Place":
        return path if isinstance(path, Place) else Place.of(open_folder(path))


def is_remote(path: str) -> bool:
    return isinstance(path, Place) and not path.folder.is_local


def on_disk(path: str) -> str:
    """The absolute path, which no library takes for a URL."""
    return path.folder.path(path.key) if isinstance(path, Place) else absolute(path)


def is_folder(path: Any) -> bool:
    return path.size is None and not path.folder.is_file(path.key) if is_remote(path) else os.path.isdir(on_disk(path))


def names_in(path: Any) -> list[str]:
    return path.folder.children(path.key) if is_remote(path) else sorted(os.listdir(on_disk(path)))


def remote_size(path: Any) -> int:
    if path.size is None:
        path.size = path.folder.size(path.key)
    return path.size


def remote_files(path: Any) -> list[Place]:
    """All that are under a folder."""
    return [Place.of(path.folder, key, size) for key, size in path.folder.files(path.key).items()]


def open_bytes(path: Any) -> IO[bytes]:
    return io.BufferedReader(_RemoteFile(path)) if is_remote(path) else open(on_disk(path), "rb")


class _RemoteFile(io.RawIOBase):
    def __init__(self, place: Place) -> None:
        self._place = place
        self._size = remote_size(place)
        self._position = self._start = 0
        self._held = b""

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def readinto(self, buffer: Any) -> int:
        if self._position >= self._size:
            return 0
        if not self._start <= self._position < self._start + len(self._held):
            goes_on = self._position == self._start + len(self._held)
            count = min(max(len(buffer), _FIRST_FETCH, 4 * len(self._held) * goes_on), _LARGEST_FETCH)
            stop = min(self._position + count, self._size)
            [self._held] = self._place.folder.read_ranges(self._place.key, [self._position], [stop])
            self._start = self._position
            if len(self._held) != stop - self._start:
                raise OSError("it changed while it was read")
        part = memoryview(self._held)[self._position - self._start :][: len(buffer)]
        buffer[: len(part)] = part
        self._position += len(part)
        return len(part)
