"""Groups, such as families or donors, that are both trained on and held out, which flatters the held-out scores."""

import numpy as np

from slores_ooc import findings
from slores_ooc.intake.selection import TEST, TRAIN, VAL
from slores_ooc.pipeline.targets import Fold
from slores_ooc.schema.names import factorised


def check_groups(groups: np.ndarray, parts: np.ndarray, folds: list[Fold]) -> None:
    """`groups` has each sample's group, or "", and `parts` its part in the split. Messages name no group."""
    names, codes = factorised(groups)

    def among(rows: np.ndarray) -> np.ndarray:
        return (np.bincount(codes[rows], minlength=len(names)) > 0) & (names != "")

    held_out = (parts == VAL) | (parts == TEST)
    crossing = among(parts == TRAIN) & among(held_out)
    if crossing.any():
        message = (
            f"{crossing.sum():,} of the --groups lie on both sides of the split, with "
            f"{crossing[codes[held_out]].sum():,} of the {held_out.sum():,} val and test rows, so their scores are "
            "too good. Split by group."
        )
        findings.report("groups_cross_split", message, crossing.sum())
    crossing = np.zeros(len(names), bool)
    for fold in folds:
        crossing |= among(fold.train > 0) & among(fold.test > 0)
    if crossing.any():
        message = (
            f"the folds that were given divide {crossing.sum():,} of the --groups, so the held-out scores are too "
            "good. Have --cv K draw the folds."
        )
        findings.report("groups_cross_folds", message, crossing.sum())
