"""Which sample of one table is which of another."""

import numpy as np

from slores_ooc.errors import InputError
from slores_ooc.schema.names import counts_from, listed, positions, repeated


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
