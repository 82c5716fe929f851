"""One writer at a time. A writer that has crashed holds nothing.

The writer puts a claim in `.writer` and keeps it fresh. flock alone would not do: on Lustre and NFS it may be local to
a node, or absent. A claim can be taken from a writer that only seemed dead, so a commit checks it again.
"""

import errno
import fcntl
import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import psutil

from slores_ooc import events
from slores_ooc.errors import FileError, SloresError
from slores_ooc.files import Folder, RemoteFolder, explain

KEY = ".writer"
#: A writer renews its claim several times within this many seconds; an older claim is a dead writer's.
LEASE_SECONDS = 120.0
#: So that a few renewals in a row may fail.
_RENEWALS_PER_LEASE = 6
#: How a file system says that it has no flock.
_NO_FLOCK = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP)

#: Raises if the right to write has been lost.
Check = Callable[[], None]
Claim = dict[str, Any]


@contextmanager
def writing(folder: Folder) -> Iterator[Check]:
    own = {"token": uuid.uuid4().hex, "host": _host(), "pid": os.getpid()}

    def check() -> None:
        if not _holds(folder, own):
            raise overtaken(folder)

    def release() -> None:
        try:
            if _holds(folder, own):
                folder.delete(KEY)
        except SloresError as error:
            events.emit(events.Note(f"{error} The next writer will have to remove this claim."))

    with ExitStack() as stack:
        renew = _claim_object(folder, own) if isinstance(folder, RemoteFolder) else _claim_file(folder, own, stack)
        if not _holds(folder, own):  # a rival began at the same moment
            raise _busy(folder)
        stack.callback(release)
        stack.enter_context(_renewing(renew))
        yield check


def overtaken(folder: Folder) -> FileError:
    return FileError(
        f"{folder.name} was taken over by another process while this one was writing, so this change is given up. "
        "Wait for the other to end, then run again."
    )


def _busy(folder: Folder, detail: str = "") -> FileError:
    return FileError(f"{folder.name} is being written by another process{detail}. Wait for it to end, then try again.")


def _parsed(content: bytes | None) -> Claim:
    """Empty if the writer died before it had written its claim."""
    with suppress(ValueError):
        claim = json.loads(content or b"")
        if isinstance(claim, dict) and {"token", "host", "pid"} <= set(claim):
            return claim
    return {}


def _holds(folder: Folder, own: Claim) -> bool:
    return _parsed(folder.content(KEY)).get("token") == own["token"]


def _refuse_if_live(folder: Folder, other: Claim, renewed: float) -> None:
    if not other or time.time() - renewed >= LEASE_SECONDS:
        return
    if other["host"] == _host() and not _running(other["pid"]):
        return
    raise _busy(folder, f" (if that has crashed, its claim lapses within {LEASE_SECONDS:.0f} seconds)")


@contextmanager
def _renewing(renew: Callable[[], None]) -> Iterator[None]:
    finished = threading.Event()

    def keep_fresh() -> None:
        while not finished.wait(LEASE_SECONDS / _RENEWALS_PER_LEASE):
            with suppress(SloresError, OSError):  # the check before the commit decides
                renew()

    renewer = threading.Thread(target=keep_fresh, daemon=True)
    renewer.start()
    try:
        yield
    finally:
        finished.set()
        renewer.join()


def _claim_object(folder: RemoteFolder, own: Claim) -> Callable[[], None]:
    """Returns how to renew the claim."""

    def stamped() -> bytes:
        return json.dumps({**own, "renewed": time.time()}).encode()

    def renew() -> None:
        if _holds(folder, own):
            folder.write(KEY, stamped())

    if (content := folder.content(KEY)) is not None:
        other = _parsed(content)
        _refuse_if_live(folder, other, other.get("renewed", 0))
        folder.delete(KEY)
    with suppress(FileExistsError):  # ours after a retried request, or a rival's: the token tells
        folder.create(KEY, stamped())
    return renew


def _claim_file(folder: Folder, own: Claim, stack: ExitStack) -> Callable[[], None]:
    """Returns how to renew the claim. That touches only our own file, so a claim that is lost stays lost."""
    path = folder.path(KEY)
    try:
        os.makedirs(folder.root, exist_ok=True)
        _remove_dead_claim(folder)
        try:  # exclusive between nodes too
            descriptor = os.open(path, os.O_CREAT | os.O_EXCL | os.O_RDWR, 0o666)
        except FileExistsError:
            raise _busy(folder) from None
        stack.callback(os.close, descriptor)
        try:
            kernel = _kernel() if _flock(folder, descriptor) else None
            os.write(descriptor, json.dumps({**own, "flocked_in": kernel}).encode())
            os.fsync(descriptor)
        except BaseException:
            with suppress(OSError):
                if os.path.samestat(os.fstat(descriptor), os.stat(path)):
                    os.unlink(path)
            raise
    except OSError as error:
        raise explain(error, "write", folder.name) from error
    return lambda: os.utime(descriptor)


def _remove_dead_claim(folder: Folder) -> None:
    path = folder.path(KEY)
    with suppress(FileNotFoundError), open(path, "r+b") as file:
        flocked = _flock(folder, file.fileno())
        other = _parsed(file.read())
        status = os.fstat(file.fileno())
        # A kernel drops a flock only when its process ends. That tells even for a process in another container.
        if not (flocked and other.get("flocked_in") == _kernel()):
            _refuse_if_live(folder, other, status.st_mtime)
        if os.path.samestat(status, os.stat(path)):
            os.unlink(path)


def _flock(folder: Folder, descriptor: int) -> bool:
    """Lock the claim's file. False if locks here do not even keep out the processes of this node."""
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise _busy(folder) from None
    except OSError as error:
        if error.errno in _NO_FLOCK:
            return False
        raise explain(error, "lock", folder.name) from error
    try:
        with open(folder.path(KEY), "r+b") as again:
            fcntl.flock(again, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False


def _kernel() -> str:
    """Names the running kernel, which all the containers of a machine share."""
    with suppress(OSError), open("/proc/sys/kernel/random/boot_id") as file:
        return file.read().strip()
    return socket.gethostname()


def _host() -> str:
    """Names the space in which process numbers mean something: containers may share a host name."""
    with suppress(OSError):
        return f"{socket.gethostname()} {os.readlink('/proc/self/ns/pid')}"
    return socket.gethostname()


def _running(pid: int) -> bool:
    with suppress(psutil.NoSuchProcess):
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    return False
