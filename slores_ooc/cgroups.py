"""The limits that a container or a batch job sets on this process, under cgroup v1 or v2."""

import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

ROOT = Path("/sys/fs/cgroup")
#: A limit, what counts against it, and how `memory.stat` names the totals. Past memory.high a job is throttled.
_MEMORY = (
    ("memory.max", "memory.current", ""),
    ("memory.high", "memory.current", ""),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
)


def _folders(controller: str, root: Path) -> Iterator[Path]:
    """The process's own group and all above it. In a container, its own is mounted as the top."""
    yield from (root, root / controller)
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, place = line.split(":", 2)
            own = Path(place.lstrip("/"))
            if not controllers or controller in controllers.split(","):
                for mount in {controllers, controller} if controllers else {""}:
                    yield from (root / mount / part for part in (own, *own.parents))


def memory_left(root: Path = ROOT) -> float:
    """The page cache is given up before the limit bites, whether it is active or not."""
    left = math.inf
    for folder in _folders("memory", root):
        for limit, usage, prefix in _MEMORY:
            with suppress(OSError, ValueError):  # absent, or "max"
                room = int((folder / limit).read_text()) - int((folder / usage).read_text())
                stat = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
                cached = sum(int(stat.get(f"{prefix}{kind}_file", 0)) for kind in ("active", "inactive"))
                left = min(left, max(room + cached, 0))
    return left


def cpu_quota(root: Path = ROOT) -> float:
    """In cores."""
    cores = math.inf
    for folder in _folders("cpu", root):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):  # absent, or "max"
                quota, period = map(int, " ".join((folder / name).read_text() for name in names).split())
                cores = min(cores, quota / period) if quota > 0 else cores
    return cores
