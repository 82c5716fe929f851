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
_PACKAGE = Path(__file__).parent
#: An import at the top of a file: the module within this package, and the names, which may be modules too.
_IMPORT = re.compile(r"^from slores_ooc([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


@cache
def _source(path: Path) -> tuple[int, list[Path]]:
    """A file's checksum, and the package's files that it imports."""
    text = path.read_text("utf-8")
    modules = [
        _PACKAGE.joinpath(*module.split("."), name)
        for module, names in _IMPORT.findall(text)
        for name in ("", *re.findall(r"\b[a-z_]+\b", names))
    ]
    files = (file for module in modules for file in (module.with_suffix(".py"), module / "__init__.py"))
    return zlib.crc32(text.encode()), [file for file in files if file.is_file()]


@cache
def sources_of(path: Path) -> tuple[int, ...]:
    """Numba notices a change in a kernel's own file, but not in those whose code and constants the kernel takes in."""
    files = [path]
    for file in files:
        files += [other for other in dict.fromkeys(_source(file)[1]) if other not in files]
    return tuple(_source(file)[0] for file in files)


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
        return super()._index_key(sig, codegen), sources_of(Path(self._py_func.__code__.co_filename))

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with self._locked():
            try:
                found = super().load_overload(sig, target_context)
            except Exception:  # a file that was cut or overwritten can unpickle to nearly any error
                found = None
                with suppress(OSError):
                    self.flush()
        if found is None:
            events.emit(events.Compiling())
        return found

    def save_overload(self, sig: Any, data: Any) -> None:
        with (
            self._locked(),
            suppress(Exception),
        ):  # a full disk or a damaged index costs the next run time, not this run its result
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
