"""The products of `blocks/by_rows.py`, for coefficients that each belong to one class."""

from functools import cached_property
from typing import Any

import numpy as np

from slores_ooc import threads
from slores_ooc.blocks import Block, products, wide


class _Chosen:
    """Some ascending coefficients. If their columns serve many classes each, one pass over those serves them all."""

    def __init__(self, block: Block, chosen: np.ndarray, shift: np.ndarray, n_classes: int) -> None:
        self.chosen = chosen
        self._n_classes = n_classes
        self._columns, self._classes = np.divmod(chosen, n_classes)
        is_new = np.diff(self._columns, prepend=-1) > 0
        self.distinct = self._columns[is_new]
        #: In a flat array of classes x distinct columns.
        self.places = self._classes * len(self.distinct) + np.cumsum(is_new) - 1
        one_by_one = float((block.indptr[self._columns + 1] - block.indptr[self._columns]).sum())
        one_by_one *= products.whole_work(block) / max(block.n_entries, 1)
        together = wide.cost(block, self.distinct, shift, n_classes)
        self.is_wide = together < one_by_one
        self.work = min(together, one_by_one)

    @cached_property
    def by_class(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Per class, its places among the coefficients, and their columns."""
        order = np.argsort(self._classes.astype(np.int16), kind="stable")
        ends = np.cumsum(np.bincount(self._classes, minlength=self._n_classes))
        return [(own, self._columns[own]) for own in np.split(order, ends[:-1])]


class ClassProducts:
    def __init__(self, block: Block, shift: np.ndarray, n_classes: int) -> None:
        self._block = block
        self._shift = shift
        self._n_classes = n_classes
        self._wide = wide.Wide(block, n_classes)
        self._last = _Chosen(block, np.empty(0, np.int64), shift, n_classes)

    def _of(self, chosen: np.ndarray) -> _Chosen:
        """An iteration asks about the very same array again and again."""
        if chosen is not self._last.chosen:
            self._last = _Chosen(self._block, chosen, self._shift, self._n_classes)
        return self._last

    def work(self, chosen: np.ndarray) -> float:
        return self._of(chosen).work

    def _each_class(self, own: _Chosen, function: Any) -> None:
        by_class = own.by_class

        def of_classes(some: slice) -> None:
            with threads.alone():
                for code in range(self._n_classes)[some]:
                    if len(by_class[code][0]):
                        function(code, *by_class[code])

        threads.split(of_classes, self._n_classes, own.work)

    def combine(self, chosen: np.ndarray, shift: np.ndarray, coef: np.ndarray, dtype: Any = np.float64) -> np.ndarray:
        if (own := self._of(chosen)).is_wide:
            table = np.zeros((self._n_classes, len(own.distinct)), dtype)
            table.reshape(-1)[own.places] = coef
            return self._wide.combine(own.distinct, shift, table)
        out = np.zeros((self._n_classes, self._block.n_rows), dtype)

        def of_class(code: int, places: np.ndarray, columns: np.ndarray) -> None:
            out[code] = products.combine(self._block, columns, shift, coef[places], dtype)

        self._each_class(own, of_class)
        return out

    def correlate(self, chosen: np.ndarray, shift: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        if (own := self._of(chosen)).is_wide:
            return self._wide.correlate(own.distinct, shift, vectors).take(own.places).astype(float)
        out = np.empty(len(chosen))

        def of_class(code: int, places: np.ndarray, columns: np.ndarray) -> None:
            out[places] = products.correlate(self._block, columns, shift, vectors[code])

        self._each_class(own, of_class)
        return out

    def moments(self, chosen: np.ndarray, shift: np.ndarray, weights: np.ndarray) -> np.ndarray:
        if (own := self._of(chosen)).is_wide:
            both = (self._wide.correlate(own.distinct, shift, weights, squared) for squared in (False, True))
            return np.array([table.take(own.places) for table in both])
        out = np.empty((2, len(chosen)))

        def of_class(code: int, places: np.ndarray, columns: np.ndarray) -> None:
            out[:, places] = products.moments(self._block, columns, shift, weights[code])

        self._each_class(own, of_class)
        return out
