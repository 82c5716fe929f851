"""Features that enter the model together. A group's penalty is the norm of its members' L1 penalties."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


@dataclass(frozen=True)
class Groups:
    #: Per column of the data, its group, from 0.
    number: np.ndarray
    count: int
    #: Of the first groups. The others are single features that were given none.
    names: np.ndarray

    @staticmethod
    def one_each(width: int) -> "Groups":
        return Groups(np.arange(width, dtype=np.int32), width, np.empty(0, object))

    def names_of(self, columns: np.ndarray) -> np.ndarray | None:
        """Empty for a feature that was given no group; None if none was."""
        names = np.append(self.names, "")[np.minimum(self.number[columns], len(self.names))]
        return names.astype(object) if len(self.names) else None

    def sizes(self, factors: np.ndarray) -> np.ndarray:
        """Per group. A feature that is unpenalised or left out is no member."""
        return np.bincount(self.number[(factors > 0) & np.isfinite(factors)], minlength=self.count)

    def root_sizes(self, factors: np.ndarray) -> np.ndarray:
        return np.sqrt(np.maximum(self.sizes(factors), 1))

    def marked(self, columns: np.ndarray) -> np.ndarray:
        """A mask of all columns that share a group with one of these."""
        wanted = np.zeros(self.count, bool)
        wanted[self.number[columns]] = True
        return wanted[self.number]

    def spanning(self, edges: np.ndarray) -> np.ndarray:
        """A mask of the groups that have members in several of the ranges between `edges`."""
        ranges = np.repeat(np.arange(len(edges) - 1, dtype=np.int32), np.diff(edges))
        some_range = np.zeros(self.count, np.int32)
        out = np.zeros(self.count, bool)
        some_range[self.number] = ranges
        out[self.number[some_range[self.number] != ranges]] = True
        return out


class Pools(NamedTuple):
    """The groups of a few items, numbered from 0 without a gap."""

    number: np.ndarray
    size: int

    @staticmethod
    def of(groups: np.ndarray) -> "Pools":
        steps = np.diff(groups, prepend=groups[:1])
        number = np.cumsum(steps > 0) if steps.min(initial=0) >= 0 else np.unique(groups, return_inverse=True)[1]
        return Pools(number, int(number.max(initial=-1)) + 1)

    def totals(self, values: np.ndarray) -> np.ndarray:
        """Per group, the sum over its items, which run along the last axis."""
        if values.ndim == 1:
            return np.bincount(self.number, values, self.size).astype(float, copy=False)
        rows = values.reshape(int(np.prod(values.shape[:-1])), values.shape[-1])
        return np.array([self.totals(row) for row in rows]).reshape(*values.shape[:-1], self.size)

    def sums(self, values: np.ndarray) -> np.ndarray:
        """Per item, its group's total."""
        return self.totals(values).take(self.number, axis=-1)
