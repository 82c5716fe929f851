"""What a Dask worker can give to a fit."""

from typing import Any, NamedTuple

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
            return f"{format_size(total)} as its resource {RESOURCE}, which with --workers follows from --memory,"
        return f"a worker with --memory-limit {format_size(total / _SHARE)}"


def capacity_here(dask_worker: Any) -> Capacity:
    memory.release()
    limit = dask_worker.memory_manager.memory_limit or memory.free_memory()
    budgets = [Budget(int(_SHARE * limit)).for_whole_process()]
    if stated := dask_worker.state.total_resources.get(RESOURCE):
        budgets.append(Budget(int(stated)))
    return Capacity(dask_worker.state.nthreads, min(budgets, key=lambda budget: budget.usable))
