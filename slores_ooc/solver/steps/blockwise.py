"""Solve a Newton subproblem a block of columns at a time, each on its own Hessian.

This is for nearly dependent columns, on which coordinate descent crawls, when one Hessian of them all does not fit.
"""

import numpy as np

from slores_ooc.blocks.products import correlate
from slores_ooc.solver.steps.descent import Subspace, column_terms
from slores_ooc.solver.steps.hessian import hessian_of, solve_on_hessian
from slores_ooc.solver.steps.quadratic import Quadratic, Step

#: Each sweep lets at least one column in, and the next Newton step goes on from where this one ends.
_MAX_SWEEPS = 30


def solve_in_blocks(model: Quadratic, size: int) -> Step:
    step = Step(model.coef.copy(), np.zeros(len(model.loss.free)), np.zeros(model.block.n_rows))
    subspace = Subspace(model, step)
    random = np.random.default_rng(0)
    norms = np.sqrt(column_terms(model)[0].curvature)
    for _ in range(_MAX_SWEEPS):
        breach = model.penalty.breaches(step.coef, _gradient(model, slice(None), step))
        if not breach.max() > model.accuracy or model.is_overrun(step):
            break
        active = np.flatnonzero(step.coef)
        waiting = np.flatnonzero((step.coef == 0) & (breach > model.accuracy))
        entering = waiting[np.argsort(-breach[waiting])[: max(size - len(active), size // 4, 1)]]
        chosen = np.concatenate([active, entering])
        if len(chosen) > size:
            chosen = chosen[np.argsort(_likeness(model, chosen, norms, random))]
        for part in np.array_split(chosen, -(-len(chosen) // size)):
            _solve_block(model, part, step)
        step = subspace.improve(step)
    return step


def _gradient(model: Quadratic, part: np.ndarray | slice, step: Step) -> np.ndarray:
    bending = model.point.curvature * step.move
    return model.gradient[part] - correlate(model.block, model.columns[part], model.shift, bending)


def _likeness(model: Quadratic, chosen: np.ndarray, norms: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Each column's cosine with a random direction. Sorted by it, near copies fall into one block."""
    direction = Step(model.coef, np.zeros(len(model.loss.free)), random.normal(size=model.block.n_rows))
    model.refit_free(direction)
    products = correlate(model.block, model.columns[chosen], model.shift, model.point.curvature * direction.move)
    return np.abs(products) / np.maximum(norms[chosen], 1e-300)


def _solve_block(model: Quadratic, part: np.ndarray, step: Step) -> None:
    """Improve `step` in place."""
    block = model._replace(
        columns=model.columns[part],
        coef=step.coef[part],
        gradient=_gradient(model, part, step),
        penalty=model.penalty.take(part),
    )
    change = block.step_to(
        solve_on_hessian(hessian_of(block), block.penalty, block.coef, block.gradient, block.accuracy)
    )
    step.coef[part] = change.coef
    np.add(step.free, change.free, out=step.free)
    np.add(step.move, change.move, out=step.move)
