"""How kernels are compiled: serial, without the GIL, and cached on disk safely."""

import fcntl
import os
import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
import numpy as np
from numba.core.caching import FunctionCache

from slores_ooc import events

Kernel = Callable[..., Any]
#: The options of a `primitive`.
PRIMITIVE: Any = {
    "fastmath": {"reassoc", "contract"},
    "error_model": "numpy",
    "forceinline": True,
    "_nrt": False,
}
_DEFINES_KERNEL_PARTS = re.compile(rb"^(@primitive|@overload|@intrinsic|class Block\b)", re.MULTILINE)


@cache
def _shared_source() -> int:
    """Numba notices a change in a kernel's own file, but not in the files whose code the kernel takes in."""
    sources = (path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
    return zlib.crc32(b"".join(text for text in sources if _DEFINES_KERNEL_PARTS.search(text)))


class _SharedCache(FunctionCache):
    """Numba's cache behind a file lock.

    Unlocked, two processes that compile different signatures at once can claim the same cache slot.
    """

    @contextmanager
    def _locked(self) -> Iterator[None]:
        with ExitStack() as stack:
            with suppress(OSError):  # a cache that cannot be written needs no lock
                lock = stack.enter_context(open(os.path.join(self.cache_path, "numba.lock"), "a"))
                fcntl.flock(lock, fcntl.LOCK_EX)
            yield

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        return super()._index_key(sig, codegen), _shared_source()

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with self._locked():
            found = super().load_overload(sig, target_context)
        if found is None:
            events.emit(events.Compiling())
        return found

    def save_overload(self, sig: Any, data: Any) -> None:
        with self._locked(), suppress(OSError):  # a full disk costs the next run time, not this run its result
            super().save_overload(sig, data)


def _compile(function: Kernel, fastmath: set[str] | bool, **more: Any) -> Kernel:
    options: Any = {"nogil": True, "fastmath": fastmath, "error_model": "numpy", "no_cfunc_wrapper": True, **more}
    dispatcher: Any = numba.njit(**options)(function)
    with suppress(RuntimeError):  # no writable cache folder anywhere: compile on every run
        dispatcher._cache = _SharedCache(function)
    return dispatcher


def kernel(function: Kernel) -> Kernel:
    """Compile with IEEE arithmetic, evaluated as written."""
    return _compile(function, False)


def vector_kernel(function: Kernel) -> Kernel:
    """Compile with sums free to be reordered, which lets loops use SIMD. NaN and infinity keep their meaning."""
    return _compile(function, {"reassoc", "contract"})


def primitive(function: Kernel) -> Kernel:
    """A vector kernel that others call once per column. It allocates nothing, so it needs no reference counts."""
    return _compile(function, **PRIMITIVE)


def interpreted(compiled: Any, **stand_ins: Kernel) -> Kernel:
    """A kernel as Python runs it, for input that is done sooner than a compiler is.

    `stand_ins` replace the kernels that it calls, by name.
    """
    function = FunctionType(compiled.py_func.__code__, compiled.py_func.__globals__ | stand_ins)

    def run(*arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(*arguments)

    return run
