"""Choose which columns the working set holds."""

from typing import NamedTuple

import numpy as np

from slores_ooc import memory
from slores_ooc.certify.ledger import Ledger
from slores_ooc.pipeline.coverage import SEEK_BYTES
from slores_ooc.pipeline.plan import Plan
from slores_ooc.scan.scanner import Scanner
from slores_ooc.scan.shelf import Shelf

#: A round reads at most these shares of the data for columns that are merely likely, and for suspects.
_LIKELY_SHARE = 0.05
_SUSPECT_SHARE = 0.3
#: So little is always worth reading.
_LEAST_GATHER = 32 << 20
#: Once this share of the candidates look like copies of others, it is no chance, and they give up their places.
_MANY_COPIES = 0.125
#: Each time costs a pass over the ledger.
_MAX_THINNINGS = 20


class Refill(NamedTuple):
    suspects_fetched: int
    #: Some suspect was left out for want of room.
    full: bool


class Gatherer:
    def __init__(self, scanner: Scanner, ledger: Ledger, plan: Plan, needs_copies: bool) -> None:
        """An elastic net `needs_copies`: it shares a coefficient among identical columns, where a lasso takes one."""
        self._needs_copies = needs_copies
        self._scanner, self._ledger, self._plan = scanner, ledger, plan
        capacity = min(int(plan.shelf_bytes / plan.sizes.entry_bytes), int(ledger.entries.sum(dtype=np.int64)))
        self.shelf = Shelf(scanner.data, capacity)
        self.evictions = 0

    def cost(self, columns: np.ndarray) -> np.ndarray:
        """The memory that each would take."""
        return self._ledger.entries[columns] * float(self._plan.sizes.entry_bytes) + self._plan.column_bytes

    def refill(self, pinned: np.ndarray, room: float) -> Refill:
        """Keep or fetch `pinned`, then go by priority, within `room` bytes."""
        ledger, shelf = self._ledger, self.shelf
        order = self._worth_reading(pinned, room)
        order = np.concatenate([order, shelf.columns[~np.isin(shelf.columns, order)]])  # they stay while there is room
        fits = np.cumsum(self.cost(order)) <= room
        kept, fetched = np.isin(shelf.columns, order[fits]), np.setdiff1d(order[fits], shelf.columns)
        self.evictions += int(np.count_nonzero(~kept))
        shelf.keep(kept)
        if len(fetched):
            shelf.add(self._scanner, fetched, ledger.entries[fetched])
        memory.release()
        return Refill(int((ledger.priority[fetched] > 1).sum()), bool((ledger.priority[order[~fits]] > 1).any()))

    def _worth_reading(self, pinned: np.ndarray, room: float) -> np.ndarray:
        ledger, sizes = self._ledger, self._plan.sizes
        smallest = self._plan.column_bytes + (0 if self._scanner.data.sparse else sizes.n_samples * sizes.entry_bytes)
        affordable = len(self.shelf.columns) + max(sizes.data_bytes, 4 * _LEAST_GATHER) // SEEK_BYTES
        ranked = self._candidates(pinned, int(min(max(room, 0) // smallest + 1, affordable)))
        reading = (ledger.entries[ranked] * float(sizes.entry_bytes) + SEEK_BYTES) * ~np.isin(
            ranked, self.shelf.columns
        )
        suspect, worth = ledger.priority[ranked] > 1, reading == 0
        breadth = min(sizes.n_problems, 2)  # folds and classes do not all want the same columns
        for kind, share in ((suspect, _SUSPECT_SHARE), (~suspect, _LIKELY_SHARE)):
            allowance = breadth * max(share * sizes.data_bytes, _LEAST_GATHER)
            worth |= kind & (np.cumsum(reading * kind) - reading <= allowance)
        return np.concatenate([pinned, ranked[worth]])

    def _candidates(self, pinned: np.ndarray, count: int) -> np.ndarray:
        """About `count` columns besides the pinned ones, best first."""
        ledger = self._ledger
        for _ in range(_MAX_THINNINGS):
            ranked = ledger.ranked(count)
            ranked = ranked[~np.isin(ranked, pinned)]
            if self._needs_copies or count >= len(ledger.priority):
                break
            copies = ledger.copies(np.concatenate([pinned, ranked[ledger.priority[ranked] > 0]]))
            if len(copies) <= _MANY_COPIES * count:
                break
            ledger.priority[copies] = 0
        return ranked
