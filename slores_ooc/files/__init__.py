"""Bytes on a local disk or behind an fsspec URL: counted reads, durable writes, retries, no leaked credentials.

Every name is literal. fsspec's rm, cat, get, put, copy and glob read `*`, `?` and `[` as a pattern, so none is used.
"""

import copy
import errno
import os
import shutil
import threading
import time
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import IO, Any, TypeVar

from slores_ooc.errors import FileError, InputError, MissingExtraError, RunError, SloresError
from slores_ooc.files import s3
from slores_ooc.files.flushing import Flusher
from slores_ooc.files.paths import absolute
from slores_ooc.files.urls import connect, is_cut_short, is_url, redact

T = TypeVar("T")
Location = str | os.PathLike[str]

#: Seconds to wait before each new try of a remote request.
RETRY_DELAYS: tuple[float, ...] = (0.2, 1, 3, 8)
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


class RemoteFolder(Folder):
    """A prefix in object storage, where writing one object is atomic and durable by itself."""

    is_local = False

    def __init__(self, url: str, options: dict[str, Any] | None) -> None:
        self.name = redact(url, options)
        self._url, self._options = url, options or {}
        self.bytes_read = 0
        self.root = self._connect()[1].rstrip("/")

    def _connect(self) -> tuple[Any, str]:
        """fsspec keeps one file system object per process, so this is cheap, and the folder stays picklable."""
        try:
            return connect(self._url, {"use_listings_cache": False, **self._options})
        except ImportError as error:
            remedy = 'In the slores-ooc checkout run: pip install ".[s3]"' if self._url.startswith("s3") else error
            raise MissingExtraError(f"{self.name} needs a package that is not installed. {remedy}") from None
        except (ValueError, TypeError) as error:
            raise InputError(f"cannot use {self.name}: {redact(str(error), self._options)}. Check the URL.") from None

    def shown(self, key: str) -> str:
        return redact(super().shown(key), self._options)

    def _request(self, action: str, key: str, call: Callable[[Any, str], T]) -> T:
        system = self._connect()[0]
        if is_cut_short(system, self.path(key)) or s3.drops_version(system, self.path(key), action == "read"):
            raise InputError(
                f"cannot {action} {self.shown(key)}: this storage would take part of the name for a setting, "
                "and use another file. Choose a name without ?, # or ::."
            )
        for delay in (*RETRY_DELAYS, None):
            try:
                return call(system, self.path(key))
            except FileExistsError:
                raise FileExistsError(key) from None
            except Exception as error:  # each backend has its own exception types
                if isinstance(error, FileNotFoundError | NotADirectoryError) and action != "write":
                    raise FileNotFoundError(key) from None
                message = f"cannot {action} {self.shown(key)}: {redact(str(error) or repr(error), self._options)}."
                lasting = isinstance(error, PermissionError | FileNotFoundError | NotImplementedError | TypeError)
            # Raised outside the handler, so that the backend's unredacted exception is not attached.
            if lasting or "credentials" in message.lower():
                raise FileError(f"{message} Check the URL, the credentials and their rights.")
            if delay is None:
                break
            time.sleep(delay)
        raise RunError(f"{message} Gave up after {len(RETRY_DELAYS) + 1} tries; check the connection and run again.")

    def read(self, key: str) -> Any:
        data = self._request("read", key, lambda system, path: system.cat_file(path))
        self._count(len(data))
        return data

    def read_ranges(self, key: str, starts: Sequence[int], stops: Sequence[int]) -> list[bytes]:
        def fetch(system: Any, path: str) -> list[bytes]:
            parts = system.cat_ranges([path] * len(starts), list(starts), list(stops), on_error="return")
            for part in parts:
                # A range past the end of a truncated object is damage, for the caller's checksum to report.
                if isinstance(part, Exception) and "range" not in str(part).lower():
                    raise part
            return [b"" if isinstance(part, Exception) else part for part in parts]

        parts = self._request("read", key, fetch)
        self._count(sum(map(len, parts)))
        return parts

    def write(self, key: str, *parts: Any) -> None:
        def put(system: Any, path: str) -> None:
            if not system.async_impl:  # SFTP and the like have real folders
                system.makedirs(path.rpartition("/")[0], exist_ok=True)
            system.pipe_file(path, data)

        data = b"".join(parts)
        self._request("write", key, put)

    def create(self, key: str, data: bytes) -> None:
        """Write `key`, or raise FileExistsError if it is there."""
        self._request("write", key, lambda system, path: system.pipe_file(path, data, mode="create"))

    def sync(self, key: str) -> None:
        pass

    @contextmanager
    def replacing(self, key: str) -> Iterator[IO[bytes]]:
        import tempfile

        with tempfile.NamedTemporaryFile() as file:
            with self._explained("write", key):
                yield file
                file.flush()
            self._request("write", key, lambda system, path: system.put_file(file.name, path))

    def replace(self, key: str, data: bytes) -> None:
        self.write(key, data)

    def swap(self, key: str, old: bytes | None, new: bytes, confirm: Callable[[], None]) -> None:
        """S3 compares and writes in one step. Elsewhere the write follows the comparison as closely as it can."""
        conditional = s3.serves(self._connect()[0])
        tag = self._info(key).get("ETag") if conditional else None
        confirm()
        if self.content(key) != old:
            raise ChangedError(key)
        if conditional:
            if self._request("write", key, lambda system, path: s3.put_if_unchanged(system, path, new, tag)):
                return
            found = self.content(key)
            if found == new:  # the answer to an earlier try was lost
                return
            if found != old:
                raise ChangedError(key)
            confirm()  # nothing has changed, so this server does not know the condition
        self.write(key, new)

    def absent(self, folder: str, keys: Iterable[str]) -> Iterator[str]:
        """By one listing, since a request for each key would take as long as writing them."""
        found = self._request("read", folder, lambda system, path: system.find(path))
        present = {path.lstrip("/") for path in found}
        return (key for key in keys if self.path(key).lstrip("/") not in present)

    def exists(self, key: str = "") -> bool:
        return bool(self._info(key))

    def is_file(self, key: str = "") -> bool:
        return self._info(key).get("type") == "file"

    def _info(self, key: str) -> dict[str, Any]:
        with suppress(FileNotFoundError):
            return self._request("read", key, lambda system, path: system.info(path))
        return {}

    def size(self, key: str) -> int:
        if not (info := self._info(key)):
            raise FileError(f"{self.shown(key)}: no such file; check the URL")
        return int(info["size"])

    def files(self, key: str) -> dict[str, int]:
        """The key and the size of every file under `key`."""
        with suppress(FileNotFoundError):
            found = self._request("read", key, lambda system, path: system.find(path, detail=True))
            sizes = {path.lstrip("/").removeprefix(self.root.lstrip("/")): info["size"] for path, info in found.items()}
            return {name.lstrip("/"): size for name, size in sizes.items() if name and not name.endswith("/")}
        return {}

    def download(self, key: str, path: str) -> None:
        with self._explained("download", key):
            self._request("read", key, lambda system, remote: system.get_file(remote, path))

    def children(self, key: str = "") -> list[str]:
        with suppress(FileNotFoundError):
            paths = self._request("read", key, lambda system, path: system.ls(path, detail=False))
            return sorted(path.rstrip("/").rpartition("/")[2] for path in paths)
        return []

    def delete(self, key: str) -> None:
        with suppress(FileNotFoundError):
            self._request("delete", key, _delete_literally)

    def delete_if_empty(self, key: str) -> None:
        """Object storage has no empty folders, and the rmdir of some other back ends deletes a full one."""


def _delete_literally(system: Any, path: str) -> None:
    """One file, or else a folder and all that is in it."""
    is_file = system.info(path)["type"] == "file"
    files = [path] if is_file else system.find(path)
    if s3.serves(system):
        s3.delete(system, files)
        return
    for file in files:
        with suppress(FileNotFoundError):
            system.rm_file(file)
    if not is_file and not system.async_impl:  # SFTP and the like have real folders
        for folder in sorted({path, *system.find(path, withdirs=True)}, key=len, reverse=True):
            with suppress(FileNotFoundError):
                system.rmdir(folder)


def _check(location: object) -> None:
    if not isinstance(location, str | os.PathLike) or not os.fspath(location):
        raise InputError(f"expected a path or a URL, not {type(location).__name__} {str(location)[:40]!r}")


def open_folder(location: Location, storage_options: dict[str, Any] | None = None) -> Folder:
    _check(location)
    return RemoteFolder(str(location), storage_options) if is_url(location) else Folder(location)


def locate(location: Location, storage_options: dict[str, Any] | None = None) -> tuple[Folder, str]:
    """A single file as its folder and its key."""
    _check(location)
    if is_url(location):
        protocol, _, path = str(location).partition("://")
        parent, _, key = path.rstrip("/").rpartition("/")
        return RemoteFolder(f"{protocol}://{parent}", storage_options), key
    parent, key = os.path.split(os.fspath(location).removeprefix("file://").rstrip("/"))
    folder = open_folder(parent or ".", storage_options)
    if not parent:
        folder.name = ""
    return folder, key
