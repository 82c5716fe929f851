"""What a Dask worker can give to a fit."""

from functools import cache
from typing import Any, NamedTuple

import psutil

from slores_ooc import memory
from slores_ooc.memory import Budget, format_size

#: The name of the worker resource that limits what a fit adds to a worker, in bytes.
RESOURCE = "slores-memory"
#: Of its memory limit. By default Dask spills above this, and pauses a worker at 0.8.
_SHARE = 0.7


class Capacity(NamedTuple):
    threads: int
    budget: Budget

    def setting_for(self, usable: float) -> str:
        """What would leave this much for data."""
        total = self.budget.total_for(usable)
        if self.budget.held is None:
            return f"a worker with --resources {RESOURCE}={total} (with `slores fit --workers`, raise `--memory`)"
        return f"a worker with --memory-limit {format_size(total / _SHARE)}"


@cache
def _resident_at_first() -> int:
    return psutil.Process().memory_info().rss


def capacity_here(dask_worker: Any) -> Capacity:
    memory.release()
    limit = dask_worker.memory_manager.memory_limit or memory.free_memory()
    # After an earlier fit, the code that a budget allows for is loaded already.
    held = max(_resident_at_first(), psutil.Process().memory_info().rss - memory.CODE_BYTES)
    budgets = [Budget(int(_SHARE * limit), held)]
    if stated := dask_worker.state.total_resources.get(RESOURCE):
        budgets.append(Budget(int(stated)))
    return Capacity(dask_worker.state.nthreads, min(budgets, key=lambda budget: budget.usable))
