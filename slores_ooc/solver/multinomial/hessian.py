"""The Hessian of the multinomial loss for a few coefficients, with the unpenalised ones eliminated."""

import numpy as np

from slores_ooc.problem.softmax import STRIP_VALUES
from slores_ooc.solver.steps.quadratic import Quadratic

#: If the unpenalised columns leave less of a coefficient's curvature, subtraction has lost half the digits of it.
_CANCELLED = 1e-8
#: Subtracting the vectors instead loses all digits only below this share, the square of a few roundings.
_ALL_ROUNDING = 1e-28


def hessian_of_classes(model: Quadratic) -> np.ndarray:
    loss = model.loss
    width = len(model.columns)
    n_rows = model.block.n_rows
    columns, classes = np.divmod(model.columns, loss.n_classes)
    distinct, places = np.unique(columns, return_inverse=True)
    classes = np.append(classes, np.repeat(np.arange(loss.n_classes), len(loss.free)))
    places = np.append(places, len(distinct) + np.tile(np.arange(len(loss.free)), loss.n_classes))
    block = model.block.take(distinct)
    height = max(STRIP_VALUES // len(places), 1)
    whole = np.zeros((len(places), len(places)))
    for top in range(0, n_rows, height):
        rows = slice(top, min(top + height, n_rows))
        strip = block if height >= n_rows else block.take_rows(np.arange(rows.start, rows.stop))
        vectors = np.vstack([strip.as_dense().decoded().grid - model.shift[distinct, None], loss.free[:, rows]])
        whole += model.point.coupled.between(vectors[places], classes, rows)
    coupling = whole[width:, :width]
    hessian = whole[:width, :width] - coupling.T @ model.point.inverse @ coupling
    for at in np.flatnonzero(hessian.diagonal() < _CANCELLED * whole.diagonal()[:width]).tolist():
        rest = model.unexplained(at)
        bent = model.point.coupled.times(rest)
        hessian[at] = hessian[:, at] = model.products.correlate(model.columns, model.shift, bent)
        hessian[at, at] = max(float(np.vdot(bent, rest)), _ALL_ROUNDING * whole[at, at])
    return hessian
