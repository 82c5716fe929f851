"""Sizes, and what a memory budget leaves for data."""

import ctypes
import math
import re
import resource
import sys
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

from slores_ooc import cgroups
from slores_ooc.errors import BudgetError, InputError

#: Room for code that is loaded after a run starts: Dask, a reader's library, and the compiler on a first run.
CODE_BYTES = 130_000_000
#: In Python the code may be loaded already. A small budget sets a quarter aside, which only covers the allocator's
#: waste; past this size, most of any more goes to code until that is covered.
_SMALL = 100_000_000


def parse_size(size: int | float | str) -> int:
    """Bytes from a number or from text such as "600MB" (powers of 1000) or "2GiB" (powers of 1024)."""
    match = re.fullmatch(r"(\d+\.?\d*(?:e\+?\d\d?)?)\s*(?:([kmgt])(i?))?b?", str(size).strip().lower())
    if not match or float(match[1]) == 0:
        raise InputError(f"cannot read the size {size!r}: give a positive one such as 600MB or 2GB")
    power = "kmgt".index(match[2]) + 1 if match[2] else 0
    return int(float(match[1]) * (1024 if match[3] else 1000) ** power)


def format_size(size: float) -> str:
    """Three digits, rounded up, in a form that `parse_size` reads."""
    power = min(4, int(math.log10(max(size, 1)) // 3))
    value = size / 1000**power
    scale = 10 ** max(0, 2 - int(math.log10(max(value, 1))))
    return f"{math.ceil(round(value * scale, 6)) / scale:g}{('B', 'kB', 'MB', 'GB', 'TB')[power]}"


def free_memory(root: Path = cgroups.ROOT) -> int:
    """What the machine has available, or less if a container or a batch job limits this process."""
    return int(min(psutil.virtual_memory().available, cgroups.memory_left(root)))


def peak_resident() -> int:
    """The most memory that this process has held."""
    with suppress(OSError, TypeError):  # getrusage would count the parent's peak too on Linux
        return 1024 * int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1])  # type: ignore[index]
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def release() -> None:
    """Hand freed memory back to the system. glibc otherwise keeps it resident, in one pool per thread."""
    with suppress(AttributeError, OSError):
        ctypes.CDLL(None).malloc_trim(0)


@dataclass(frozen=True)
class Budget:
    """A limit on resident memory: of the whole process, or on what one call adds to it."""

    total: int
    #: What the process held when the budget was set, if the budget covers that too.
    held: int | None = None

    @staticmethod
    def of(memory: "int | float | str | Budget | None") -> "Budget":
        if isinstance(memory, Budget):
            return memory
        return Budget(free_memory() // 2 if memory is None else parse_size(memory))

    def for_whole_process(self) -> "Budget":
        return Budget(self.total, psutil.Process().memory_info().rss)

    def refreshed(self) -> "Budget":
        """After a step that loaded libraries or tables, count whatever outgrew the allowance for code."""
        if self.held is None:
            return self
        release()
        # Most of the allowance is for Numba's runtime, which loads with the first kernel; until then it is unspent.
        spent = CODE_BYTES // (2 if "numba.np.arraymath" in sys.modules else 10)
        return Budget(self.total, max(self.held, psutil.Process().memory_info().rss - spent))

    @property
    def usable(self) -> int:
        """Bytes left for data."""
        if self.held is not None:
            return self.total - self.held - CODE_BYTES
        return self.total - int(min(CODE_BYTES, 0.25 * self.total + 0.35 * max(self.total - _SMALL, 0)))

    def total_for(self, usable: float) -> int:
        """The budget that would leave `usable` bytes, with a little to spare."""
        if self.held is not None:
            return int(1.03 * (usable + self.held + CODE_BYTES))
        return int(1.03 * min(usable + CODE_BYTES, max(usable / 0.75, (usable - 0.35 * _SMALL) / 0.4)))

    def require(self, usable: float, purpose: str) -> None:
        if usable > self.usable:
            raise BudgetError(
                f"a memory budget of {format_size(self.total)} is too small to {purpose}: "
                f"the minimum is {format_size(self.total_for(usable))}. Raise --memory."
            )
