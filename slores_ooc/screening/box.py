"""The bound that holds for any dual point at all, because every θ lies in [0, 1].

A column's product with w b θ is at most the larger of the sums of the positive and of the negative parts of w b x.
For a sparse column that is often far less than any ball allows.
"""

import numpy as np

from slores_ooc.blocks import Block
from slores_ooc.blocks.access import centred, fill_of, plus, row_of, span
from slores_ooc.blocks.moments import EPS, is_tiny
from slores_ooc.blocks.products import correlate
from slores_ooc.jit import vector_kernel


def ceilings(block: Block, signed_weights: np.ndarray) -> np.ndarray:
    """Per column, rounded up. `signed_weights` are w b."""
    if block.is_packed:  # no call is negative
        columns = np.arange(block.width)
        no_shift = np.zeros(block.width)
        sizes, net = (correlate(block, columns, no_shift, own) for own in (np.abs(signed_weights), signed_weights))
    elif is_tiny(block):
        terms = block.as_dense().decoded().grid * signed_weights
        sizes = np.abs(terms).sum(axis=1)
        net = terms.sum(axis=1)
    else:
        sizes, net = np.empty((2, block.width))
        _sums(block, signed_weights, sizes, net)
    return (sizes + np.abs(net)) / 2 * (1 + 4 * EPS * (block.n_rows + 8))


@vector_kernel
def _sums(block: Block, signed_weights: np.ndarray, sizes: np.ndarray, net: np.ndarray) -> None:
    data = block.data
    rows = block.rows
    for j in range(len(sizes)):
        start, length = span(block, j)
        fill = fill_of(block.fill, j)
        size = 0.0
        total = 0.0
        for k in range(length):
            term = centred(data[start + k], fill, 0.0) * signed_weights[row_of(rows, start + k, k)]
            size = plus(rows, size, abs(term))
            total = plus(rows, total, term)
        sizes[j] = size
        net[j] = total
