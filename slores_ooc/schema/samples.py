"""Which sample of one table is which of another."""

from typing import NamedTuple

import numpy as np

from slores_ooc.errors import InputError
from slores_ooc.schema.names import counts_from, listed, positions, repeated


class KeptRows(NamedTuple):
    """Which of the samples that the user gave are left."""

    rows: np.ndarray
    n_given: int


def by_position(length: int, n_samples: int, kept: KeptRows | None) -> np.ndarray | None:
    """Each sample's row in a table without IDs, which has one for each that is left or for each that was given."""
    if length == n_samples:
        return np.arange(length)
    return kept.rows if kept and length == kept.n_given else None


def join(sample_ids: np.ndarray, ids: np.ndarray, name: str, data_name: str) -> np.ndarray:
    """For each sample, the row of `name` that has its ID, or -1."""
    for owner, side in ((data_name, sample_ids), (name, ids)):
        twice = repeated(side[side != ""])
        if len(twice):
            raise InputError(f"{owner} repeats the sample ID {listed(twice)}, so it cannot be joined; make IDs unique")
    if len(ids) == len(sample_ids) and any(
        counts_from(sample_ids, first) and counts_from(ids, 1 - first) for first in (0, 1)
    ):
        raise InputError(
            f"{data_name} numbers its rows from {sample_ids[0]} and {name} from {ids[0]}, so joining would shift "
            "them by one. To match them by position use --id-column none"
        )
    rows = positions(sample_ids, ids)
    rows[sample_ids == ""] = -1
    if (rows < 0).all():
        raise InputError(
            f"{name} and {data_name} have no sample ID in common: {listed(ids, 3)} against {listed(sample_ids, 3)}. "
            "Name the ID columns with --labels-id and --id-column; if features are in rows, use --orientation features"
        )
    return rows


def is_shuffled_range(ids: np.ndarray | None) -> bool:
    """Whether the IDs are 0, 1, 2, ... in another order."""
    if ids is None or not all(word.isdecimal() for word in ids[:10].tolist()):
        return False
    at = positions(ids, np.arange(len(ids)).astype(ids.dtype))
    return bool((at >= 0).all() and (np.diff(at) < 0).any())


def check_default_index(sample_ids: np.ndarray | None, ids: np.ndarray | None, name: str, data_name: str) -> None:
    """Of two pandas objects, one may have the default index and the other the same index shuffled.

    Then one was shuffled alone, or both were and one was renumbered. Only the user knows which.
    """
    if (sample_ids is None) != (ids is None) and is_shuffled_range(ids if sample_ids is None else sample_ids):
        raise InputError(
            f"{name} and {data_name} have the same index in different orders. To match them by position pass {name} "
            "with .to_numpy(); to match them by index, call .sort_index() on both."
        )
