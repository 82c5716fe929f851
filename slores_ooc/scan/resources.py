"""What one call may use: memory, threads, a cluster, and the keys to remote storage."""

from dataclasses import dataclass, field, replace
from typing import Any

from slores_ooc.errors import InputError
from slores_ooc.memory import Budget
from slores_ooc.scan.data import Data
from slores_ooc.scan.executor import Executor, Threads
from slores_ooc.scan.scanner import Scanner
from slores_ooc.threads import cores

#: A thread is only worth its buffers if the budget has this much for each.
_BYTES_PER_THREAD = 48 << 20


@dataclass(frozen=True)
class Resources:
    budget: Budget
    threads: int
    client: Any = None
    storage_options: dict[str, Any] | None = field(default=None, repr=False)

    @staticmethod
    def of(
        memory: Any = None,
        threads: int | None = None,
        client: Any = None,
        storage_options: dict[str, Any] | None = None,
        most_threads: int | None = None,
    ) -> "Resources":
        if threads is not None and not (hasattr(threads, "__index__") and threads >= 1):
            raise InputError(f"--threads must be a whole number of at least 1, not {threads!r}")
        budget = Budget.of(memory)
        return Resources(
            budget,
            threads or max(1, min(most_threads or cores(), budget.usable // _BYTES_PER_THREAD)),
            client,
            storage_options,
        )

    def refreshed(self) -> "Resources":
        return replace(self, budget=self.budget.refreshed())

    def executor(self, portable: bool) -> Executor:
        """The cluster if there is one and its workers can read the input for themselves."""
        if self.client is None or not portable:
            return Threads(self.threads)
        from slores_ooc.scan.cluster import Cluster

        return Cluster(self.client)

    def range_bytes(self, spare: float) -> float:
        """The most that one task may read, if tasks can have `spare` bytes between them. Each holds about 3 copies."""
        return max(1.0, min(32 << 20, spare / (3 * self.threads)))

    def scanner(self, data: Data, range_bytes: float) -> Scanner:
        executor = self.executor(data.portable)
        executor.check(data.check_visible, f"the store {data.name}")
        return Scanner(data, executor, range_bytes)
