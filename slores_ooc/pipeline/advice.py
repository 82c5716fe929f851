"""What to tell the user when a fit falls short: why a λ is not certified, and which budget will do."""

import math
from dataclasses import replace

import numpy as np

from slores_ooc.certify.docket import Verdict
from slores_ooc.certify.ledger import Ledger
from slores_ooc.pipeline.plan import FINISHED_BYTES, Plan

#: A column is taken to be able to enter if it has come within this share of the last λ's limit.
_WITHIN_REACH = 0.5
#: Rounding alone leaves gaps of about this size; larger ones come from terms that cancel.
_ORDINARY_ROUNDING = 1e-11


def explain(verdict: Verdict, where: str) -> str:
    """The cause of a gap above the tolerance, and the remedy. `where` names the model."""
    if verdict.cause == "unsolved":
        return (
            f"The solver stopped making progress on {where}. Look for extreme values, offsets or weights, "
            "or end the path at a larger lambda."
        )
    if verdict.cause == "memory":
        return (
            f"There was no room to keep the solver's dual point for {where}, and the model's own residual does not "
            "prove enough, as happens with extreme values. Raise --memory, or loosen --tol."
        )
    if verdict.cause == "rounding" and verdict.gap < _ORDINARY_ROUNDING:
        return f"That is as close as float64 can show for {where}. Loosen --tol."
    return (
        f"Large terms of {where} cancel, beyond what float64 holds: some columns or covariates are far from zero, "
        "or nearly collinear. Centre them, or drop one."
    )


def shelf_for_whole_path(plan: Plan, ledger: Ledger, lambdas: np.ndarray, done: int, l1_ratio: float) -> float:
    """A working set that is large enough, in bytes. It errs upwards, since a second stop costs another night."""
    sizes = plan.sizes
    entries = ledger.entries[ledger.priority >= 0]
    reaching = int(ledger.reaching(_WITHIN_REACH * lambdas[-1], lambdas[done]).sum())
    n_columns = per_model = min(len(entries), 2 * reaching + 1)
    if (
        l1_ratio == 1 and ledger.groups is None
    ):  # a lasso needs no more columns than rows, and folds share most of theirs
        per_model = min(per_model, sizes.n_samples)
        n_folds = sizes.n_problems // sizes.n_models - 1
        n_columns = min(n_columns, math.ceil(per_model * sizes.n_models * (1.5 + math.sqrt(n_folds))))
    entries.sort()
    columns = entries[len(entries) - n_columns :].sum(dtype=float) * sizes.entry_bytes + n_columns * plan.column_bytes
    finished = FINISHED_BYTES * per_model * sizes.n_models * len(lambdas)
    shelf = max(columns / plan.column_share + finished, 2 * plan.shelf_bytes)
    # The budget for that may be enough to solve in memory, where every column counts.
    roomy = replace(plan, shelf_bytes=int(1.1 * (plan.usable_for(shelf) - plan.fixed_bytes)))
    if roomy.holds_everything():
        everything = sizes.n_features * plan.column_bytes + sizes.data_bytes * (not sizes.resident)
        shelf = max(shelf, everything + columns + finished)
    return shelf
