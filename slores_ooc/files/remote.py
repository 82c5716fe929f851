"""Bytes behind an fsspec URL: counted reads, retries, no leaked credentials.

Every name is literal. fsspec's rm, cat, get, put, copy and glob read `*`, `?` and `[` as a pattern, so none is used.
"""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import IO, Any, TypeVar

from slores_ooc import turns
from slores_ooc.errors import FileError, InputError, MissingExtraError, RunError
from slores_ooc.files import s3
from slores_ooc.files.failures import PAST_THE_END, is_lasting, status_of
from slores_ooc.files.local import ChangedError, Folder
from slores_ooc.files.urls import connect, is_cut_short, redact

T = TypeVar("T")

#: Seconds to wait before each new try of a remote request.
RETRY_DELAYS: tuple[float, ...] = (0.2, 1, 3, 8)
#: Another request takes about as much processor time as receiving this much more: a few milliseconds.
_REQUEST_BYTES = 1 << 20


class RemoteFolder(Folder):
    """A prefix in object storage, where writing one object is atomic and durable by itself."""

    is_local = False

    def __init__(self, url: str, options: dict[str, Any] | None) -> None:
        self.name = redact(url, options)
        self._url = url
        self._options = options or {}
        self.bytes_read = 0
        self.root = self._connect()[1].rstrip("/")

    def _connect(self) -> tuple[Any, str]:
        """fsspec keeps one file system object per process, so this is cheap, and the folder stays picklable."""
        try:
            options = {"use_listings_cache": False, **self._options}
            if not self._url.startswith(("s3://", "s3a://")):
                return connect(self._url, options)
            system, path = connect(self._url, s3.without_retries(options))
            system.retries = 1  # s3fs's own count of tries
            return system, path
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
                with turns.waiting():
                    return call(system, self.path(key))
            except FileExistsError:
                raise FileExistsError(key) from None
            except Exception as error:  # each backend has its own exception types
                if isinstance(error, FileNotFoundError | NotADirectoryError) and action != "write":
                    raise FileNotFoundError(key) from None
                message = f"cannot {action} {self.shown(key)}: {redact(str(error) or repr(error), self._options)}."
                lasting = is_lasting(error)
            # Raised outside the handler, so that the backend's unredacted exception is not attached.
            if lasting:
                raise FileError(f"{message} Check the URL, the credentials and their rights.")
            if delay is None:
                break
            time.sleep(delay)
        raise RunError(f"{message} Gave up after {len(RETRY_DELAYS) + 1} tries; check the connection and run again.")

    def read(self, key: str) -> Any:
        data = self._request("read", key, lambda system, path: system.cat_file(path, **s3.in_one_request(system)))
        self._count(len(data))
        return data

    def read_ranges(self, key: str, starts: Sequence[int], stops: Sequence[int]) -> list[bytes]:
        firsts, lasts, within = _coalesced(starts, stops)

        def fetch(system: Any, path: str) -> list[bytes]:
            parts = system.cat_ranges([path] * len(firsts), firsts, lasts, on_error="return")
            for part in parts:
                # A range past the end of a truncated object is damage, for the caller's checksum to report.
                if isinstance(part, Exception) and status_of(part) != PAST_THE_END:
                    raise part
            return [b"" if isinstance(part, Exception) else part for part in parts]

        parts = self._request("read", key, fetch)
        self._count(sum(map(len, parts)))
        # A web server may ignore a range, and send the whole file.
        begins = [
            0 if len(part) > last - first else first for part, first, last in zip(parts, firsts, lasts, strict=True)
        ]
        return [
            parts[at][start - begins[at] : stop - begins[at]]
            for at, start, stop in zip(within, starts, stops, strict=True)
        ]

    def write(self, key: str, *parts: Any) -> None:
        def put(system: Any, path: str) -> None:
            if not system.async_impl:  # SFTP and the like have real folders
                system.makedirs(path.rpartition("/")[0], exist_ok=True)
            system.pipe_file(path, data)

        data = b"".join(parts)
        self._request("write", key, put)

    def create(self, key: str, data: bytes) -> None:
        """Write `key`, or raise FileExistsError if it is there."""
        if not s3.serves(self._connect()[0]):
            self._request("write", key, lambda system, path: system.pipe_file(path, data, mode="create"))
        elif not self._request("write", key, lambda system, path: s3.put_if_unchanged(system, path, data, None)):
            if self.exists(key):
                raise FileExistsError(key)
            self.write(key, data)  # the server or botocore does not know the condition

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
            marker = self.path(key).strip("/") + "/"  # the empty object that a console makes for a folder
            return sorted(path.rstrip("/").rpartition("/")[2] for path in paths if path.lstrip("/") != marker)
        return []

    def delete(self, key: str) -> None:
        with suppress(FileNotFoundError):
            self._request("delete", key, _delete_literally)

    def delete_if_empty(self, key: str) -> None:
        """Object storage has no empty folders, and the rmdir of some other back ends deletes a full one."""


def _coalesced(starts: Sequence[int], stops: Sequence[int]) -> tuple[list[int], list[int], list[int]]:
    """The starts and the stops of fewer ranges that hold these, and which holds each."""
    firsts: list[int] = []
    lasts: list[int] = []
    within = []
    for start, stop in zip(starts, stops, strict=True):
        if lasts and 0 <= start - lasts[-1] <= _REQUEST_BYTES:
            lasts[-1] = stop
        else:
            firsts.append(start)
            lasts.append(stop)
        within.append(len(lasts) - 1)
    return firsts, lasts, within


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
