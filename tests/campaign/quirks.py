"""Awkward but ordinary columns. Each quirk changes a draft's matrix in place, if the option of its name is chosen."""

from dataclasses import dataclass

import numpy as np


@dataclass
class Draft:
    """A matrix in the making, in float64, and what the quirks need to know of its case."""

    X: np.ndarray
    chosen: dict
    #: Per row, its class from 0.
    codes: np.ndarray
    #: (train, test) masks.
    folds: list
    #: The columns on which the labels depend, the first of which rises with the last class.
    causal: np.ndarray

    def put(self, columns, values):
        self.X[:, columns] = on_scale(values, self.chosen)

    def spare(self, rng, count):
        """Columns on which the labels do not depend."""
        return rng.choice(np.setdiff1d(np.arange(self.X.shape[1]), self.causal), count, replace=False)

    def member(self, code):
        """Whether each row is of this class, as a column of mean 0 and deviation 1."""
        inside = self.codes == code
        return (inside - inside.mean()) / inside.std()


def on_scale(values, chosen):
    """Real numbers of about unit size, as numbers that the case's dtype holds."""
    kind = np.dtype(chosen["dtype"]).kind
    if chosen["form"] == "plink store":
        return np.clip(np.round(values + 1), 0, 2)
    if kind == "f":
        return values
    if kind == "b":
        return 1.0 * (values > 0)
    # Tenths keep the shape of the values, and 127 is the most that int8 holds.
    tenths = np.clip(np.round(10 * values), -127, 127)
    return tenths + 127 * (kind == "u")


def correlated(draft, rng):
    """Most columns are near copies of the causal ones."""
    n_rows, width = draft.X.shape
    columns = draft.spare(rng, width // 2)
    sources = draft.X[:, rng.choice(draft.causal, len(columns))]
    sources = (sources - sources.mean(axis=0)) / np.maximum(sources.std(axis=0), 0.1)  # a source may be constant
    noise = 10 ** rng.uniform(-3, -1)  # correlations from 0.99 to 0.999999
    draft.put(columns, sources + noise * rng.normal(size=(n_rows, len(columns))))


def suppressor(draft, rng):
    """Two columns whose difference predicts well. The second is uncorrelated with the labels."""
    signal = draft.member(draft.codes.max())
    noise = rng.normal(size=len(signal))
    noise -= signal * (signal @ noise) / len(signal)
    draft.put(draft.spare(rng, 2), np.column_stack([2 * noise + 1.5 * signal, 2 * noise]))


def one_class_column(draft, rng):
    """A column that tells the last two classes apart, and is uncorrelated with any earlier one."""
    last = draft.codes.max()
    contrast = sum(
        sign * (draft.codes == code) / np.mean(draft.codes == code) for sign, code in ((1, last), (-1, last - 1))
    )
    draft.put(draft.spare(rng, 1)[0], contrast / contrast.std() + 0.5 * rng.normal(size=len(contrast)))


def one_fold_column(draft, rng):
    """Columns that matter in one fold only: its held-out rows cancel the first, and drown the second."""
    train, test = draft.folds[rng.integers(len(draft.folds))]
    signal = draft.member(draft.codes.max())
    noise = rng.normal(size=(2, len(signal)))
    cancelled = np.where(test, -train.sum() / test.sum(), 1) * signal + 0.5 * noise[0]
    drowned = np.where(test, 5 * noise[1], 0.1 * (signal + noise[1]))
    draft.put(draft.spare(rng, 2), np.column_stack([cancelled, drowned]))


def scales(draft, rng):
    """Sizes over three orders of magnitude, which lets the safe rules discard most raw columns."""
    draft.X *= 10 ** rng.uniform(-2, 1, draft.X.shape[1])


def copies(draft, rng):
    """Half of the columns repeat a causal one or its mirror image, as in perfect linkage."""
    source = draft.X[:, draft.causal[0]]
    signed = np.dtype(draft.chosen["dtype"]).kind in "fi" and draft.chosen["form"] != "plink store"
    mirrored = -source if signed else source.max() - source
    columns = draft.spare(rng, draft.X.shape[1] // 2)
    draft.X[:, columns] = np.where(rng.random(len(columns)) < 0.5, source[:, None], mirrored[:, None])


def constant_columns(draft, rng):
    """An empty column, two constant ones, and one with a single entry, which is empty in some fold."""
    empty, ones, inexact, single = draft.spare(rng, 4)
    draft.X[:, [empty, single]] = 0
    draft.X[:, ones] = 1
    draft.put(inexact, 0.1)  # a sum of tenths rounds, so a careless deviation is not zero
    draft.X[rng.integers(len(draft.X)), single] = 1


def timestamp(draft, rng):
    """A causal column becomes Unix times within seconds or days of each other, with one zero for an unknown time."""
    column = draft.causal[1]
    spread = 10 ** rng.uniform(1, 5) / (draft.X[:, column].std() or 1)
    draft.X[:, column] = np.round(1.7e9 + spread * draft.X[:, column])
    draft.X[rng.integers(len(draft.X)), column] = 0


def huge_cell(draft, rng):
    """One cell of a causal column is enormous, on the side of its row's label or against it."""
    if draft.chosen["huge_cell"] == "in a covariate":
        return
    row = rng.integers(len(draft.X))
    with_label = 1 if draft.codes[row] == draft.codes.max() else -1
    side = with_label if draft.chosen["huge_cell"] == "agrees" else -with_label
    digits = 9 if draft.chosen["dtype"] == "int32" else 15  # the most that int32, or a whole float64, holds
    draft.X[row, draft.causal[0]] = side * np.round(10 ** rng.uniform(6, digits))


#: In the order in which they are applied.
QUIRKS = (
    correlated,
    suppressor,
    one_class_column,
    one_fold_column,
    scales,
    copies,
    constant_columns,
    timestamp,
    huge_cell,
)
