"""Choose which columns the working set holds."""

from typing import NamedTuple

import numpy as np

from slores_ooc import memory
from slores_ooc.certify.ledger import Ledger
from slores_ooc.pipeline.coverage import SEEK_BYTES
from slores_ooc.pipeline.plan import Plan
from slores_ooc.scan.scanner import Scanner
from slores_ooc.scan.shelf import Roster, Shelf

#: A round reads at most these shares of the data for suspects, and for columns that are merely likely.
_SHARES = 0.3, 0.05
_LIKELY_PER_SUSPECT = 1.5
#: This share of the gathered columns, the least likely, is their frontier.
_FRONTIER = 0.15
#: Picking columns that cost this share of the data to read saves nothing.
_MOSTLY = 0.5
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
    def __init__(self, scanner: Scanner, ledger: Ledger, plan: Plan, last_lambda: float, needs_copies: bool) -> None:
        """An elastic net `needs_copies`: it shares a coefficient among identical columns, where a lasso takes one."""
        self._needs_copies = needs_copies or ledger.groups is not None
        self._scanner = scanner
        self._ledger = ledger
        self._plan = plan
        capacity = plan.capacity(int(ledger.entries.sum(dtype=np.int64)))
        self.shelf = Roster() if scanner.executor.is_remote else Shelf(scanner.data, capacity)
        self.evictions = 0
        passing = ledger.entries[ledger.passing(last_lambda)]
        reading = passing.sum(dtype=float) * plan.sizes.entry_bytes + len(passing) * SEEK_BYTES
        #: Sparse columns are so short that picking many costs as much as reading all, and each miss costs a round.
        self._reads_all = scanner.data.sparse and reading > max(_MOSTLY * plan.sizes.data_bytes, _LEAST_GATHER)
        #: The least likely of the columns that were asked for last; none if all that can enter are on the shelf.
        self.frontier = np.empty(0, np.int64)

    def cost(self, columns: np.ndarray) -> np.ndarray:
        """The memory that each would take."""
        return self._ledger.entries[columns] * float(self._plan.sizes.entry_bytes) + self._plan.column_bytes

    def _mask(self, columns: np.ndarray) -> np.ndarray:
        mask = np.zeros(len(self._ledger.priority), bool)
        mask[columns] = True
        return mask

    def refill(self, pinned: np.ndarray, room: float) -> Refill:
        """Keep or fetch `pinned`, then go by priority, within `room` bytes. Groups come and go whole."""
        ledger = self._ledger
        shelf = self.shelf
        pinned = ledger.by_group(pinned)
        wanted = ledger.by_group(self._worth_reading(pinned, room))
        staying = shelf.columns[~self._mask(wanted)[shelf.columns]]  # while there is room
        order = np.concatenate([wanted, ledger.by_group(staying)])
        fits = ledger.without_part_groups(order, np.cumsum(self.cost(order)) <= room)
        chosen = self._mask(order[fits])
        kept = chosen[shelf.columns]
        chosen[shelf.columns] = False
        fetched = np.flatnonzero(chosen)
        self.evictions += int(np.count_nonzero(~kept))
        shelf.keep(kept)
        if len(fetched):
            shelf.add(self._scanner, fetched, ledger.entries[fetched])
        memory.release()
        wanted = wanted[len(pinned) :][fits[len(pinned) : len(wanted)]]
        has_all = len(shelf.columns) >= np.count_nonzero(ledger.priority >= 0)
        self.frontier = wanted[:0] if has_all else wanted[len(wanted) - int(_FRONTIER * len(wanted)) :]
        return Refill(int((ledger.priority[fetched] > 1).sum()), bool((ledger.priority[order[~fits]] > 1).any()))

    def _worth_reading(self, pinned: np.ndarray, room: float) -> np.ndarray:
        ledger = self._ledger
        sizes = self._plan.sizes
        smallest = self._plan.column_bytes + (0 if self._scanner.data.sparse else sizes.n_samples * sizes.entry_bytes)
        if self._reads_all:
            everything = np.flatnonzero((ledger.priority >= 0) & ~self._mask(pinned))
            fits = self.cost(everything).sum() + self.cost(pinned).sum() <= room
            others = everything if fits else self._candidates(pinned, int(max(room, 0) // smallest + 1))
            return np.concatenate([pinned, others])
        affordable = len(self.shelf.columns) + max(sizes.data_bytes, 4 * _LEAST_GATHER) // SEEK_BYTES
        ranked = self._candidates(pinned, int(min(max(room, 0) // smallest + 1, affordable)))
        reading = ledger.entries[ranked] * float(sizes.entry_bytes) + SEEK_BYTES
        reading[self._mask(self.shelf.columns)[ranked]] = 0
        suspect = ledger.priority[ranked] > 1
        worth = reading == 0
        breadth = min(sizes.n_problems, 2)  # folds and classes do not all want the same columns
        suspects, likely = (breadth * max(share * sizes.data_bytes, _LEAST_GATHER) for share in _SHARES)
        # Many suspects will move the model far, and so bring in many others.
        suspects = min(reading @ suspect, suspects)
        likely = max(likely, _LIKELY_PER_SUSPECT * suspects)
        # No column is passed over for a less likely one, or the frontier would not show when more are needed.
        worth |= np.cumsum(reading) - reading <= suspects + likely
        return np.concatenate([pinned, ranked[worth]])

    def _candidates(self, pinned: np.ndarray, count: int) -> np.ndarray:
        """About `count` columns besides the pinned ones, best first."""
        ledger = self._ledger
        for _ in range(_MAX_THINNINGS):
            ranked = ledger.ranked(count)
            ranked = ranked[~self._mask(pinned)[ranked]]
            if self._needs_copies or self._reads_all or count >= len(ledger.priority):
                break
            copies = ledger.copies(np.concatenate([pinned, ranked[ledger.priority[ranked] > 0]]))
            if len(copies) <= _MANY_COPIES * count:
                break
            ledger.priority[copies] = 0
        return ranked
