"""The objective of docs/models.md, from a user's own inputs. Uses none of the product."""

from functools import cached_property

import numpy as np
from scipy.special import expit

WIDE = np.longdouble


class Inputs:
    """What all the problems of a case share: the classes, the full fit's weights, and the filled columns."""

    def __init__(self, case):
        self.arguments = arguments = case.arguments
        n_rows, width = case.X.shape
        self.labels = case.y if arguments["positive"] is None else case.y == arguments["positive"]
        self.classes = np.unique(self.labels)
        #: The positive class of each model.
        self.targets = self.classes[1:] if len(self.classes) == 2 else self.classes
        self.weights = self.weights_on(np.ones(n_rows, bool))
        self.offset = _given(arguments["offset"], np.zeros(n_rows))
        X = _filled(case.X.astype(float), case.chosen["missing"], self.weights)
        covariates = _given(arguments["covariates"], np.empty((n_rows, 0)))
        #: The features, then the covariates, then ones for the intercept. A model is one coefficient for each.
        self.design = np.column_stack([X, covariates, np.ones(n_rows)])
        factors = np.array(_given(arguments["penalty_factor"], np.ones(width)))
        factors[_given(arguments["unpenalized"], [])] = 0
        intercept = 0 if arguments["fit_intercept"] else np.inf
        self.factors = np.concatenate([factors, np.zeros(covariates.shape[1]), [intercept]])
        self.multinomial = arguments["multi_class"] != "ovr" and len(self.classes) > 2
        #: Per column of the design; None if each coefficient is penalised on its own.
        self.groups = None
        if arguments["feature_groups"] is not None or (self.multinomial and arguments["multi_class"] == "grouped"):
            labels = np.unique(_given(arguments["feature_groups"], np.arange(width)), return_inverse=True)[1]
            self.groups = np.append(labels, width + np.arange(covariates.shape[1] + 1))
            members = (self.factors > 0) & np.isfinite(self.factors)
            self.factors[members] *= np.sqrt(np.bincount(self.groups, members))[self.groups[members]]

    def weights_on(self, rows):
        weights = _given(self.arguments["sample_weight"], 1) * rows.astype(float)
        class_weight, positive = self.arguments["class_weight"], self.arguments["positive"]
        if class_weight == "balanced":
            for label in self.classes:
                weights[self.labels == label] /= weights[self.labels == label].sum()
        elif class_weight is not None:
            for label, factor in class_weight.items():
                weights[self.labels == (label if positive is None else label == positive)] *= factor
        return weights / weights.sum()

    def objectives(self, rows=None):
        """One per model, on all rows or on a fold's training rows."""
        columns = Columns(self, self.weights if rows is None else self.weights_on(rows))
        return [Objective(columns, self.labels == target, self.offset) for target in self.targets]


def _given(value, default):
    return default if value is None else value


def _filled(X, missing, weights):
    holes = np.isnan(X)
    if missing != "mean":
        return np.where(holes, 0, X)
    observed = weights[:, None] * ~holes
    # Differences from an observed value make the mean of a constant column exact.
    anchor = np.nan_to_num(X[observed.argmax(axis=0), np.arange(X.shape[1])]).astype(WIDE)
    totals = observed.sum(axis=0, dtype=WIDE)
    mean = anchor + (observed * np.where(holes, 0, X - anchor)).sum(axis=0) / np.where(totals > 0, totals, 1)
    return np.where(holes, np.where(totals > 0, mean, 0).astype(float), X)


class Columns:
    """The design under one set of weights, and each column's penalty per unit of λ.

    With an intercept, columns are taken from their medians. Unlike the mean, one huge cell does not move that.
    """

    def __init__(self, inputs, weights):
        arguments, design = inputs.arguments, inputs.design
        self.rows = weights > 0
        self.weights = weights[self.rows]
        median = np.sort(design[self.rows], axis=0)[self.rows.sum() // 2]
        from_median = design[self.rows] - median
        deviation = np.sqrt(self.weights @ (from_median - self.weights @ from_median) ** 2)

        self.centre = median * arguments["fit_intercept"]
        self.centre[-1] = 0
        self.design = design
        #: On all rows, and on those that count.
        self.everywhere = design - self.centre
        self.X = self.everywhere[self.rows]

        self.free = inputs.factors == 0
        constant = (deviation == 0) & ~self.free & np.isfinite(inputs.factors)
        drops_constants = arguments["standardize"] or arguments["fit_intercept"]
        self.barred = np.isinf(inputs.factors) | (constant & drops_constants)
        #: Left out although they could have served as an intercept, which calls for a warning.
        self.lost = constant & self.barred & (median != 0) & (not arguments["fit_intercept"])
        scale = deviation if arguments["standardize"] else 1
        factors = np.where(self.barred, 0, inputs.factors)
        self.lasso = arguments["l1_ratio"] * factors * scale
        self.ridge = (1 - arguments["l1_ratio"]) * factors * scale**2

    @cached_property
    def usual_size(self):
        """Per column, the median size of its non-zero entries."""
        sizes = np.sort(np.abs(self.X), axis=0)
        middle = len(sizes) - 1 - np.count_nonzero(sizes, axis=0) // 2
        usual = sizes[middle, np.arange(sizes.shape[1])]
        return np.where(usual > 0, usual, 1)

    def centred(self, model):
        """From coefficients on the scale of the input to those of the centred columns, in long double."""
        point = model.astype(WIDE)
        point[-1] += self.centre @ point
        return point

    def exact(self, columns):
        """Some centred columns in long double, on the rows that count."""
        return self.design[:, columns][self.rows].astype(WIDE) - self.centre[columns]


class Objective:
    """One class on one set of rows. A point holds coefficients of the centred columns, in long double."""

    def __init__(self, columns, positive, offset):
        self.columns = columns
        self.sign = np.where(positive, 1.0, -1.0)[columns.rows]
        self.offset = offset[columns.rows]
        shares = np.array([columns.weights @ (self.sign == side) for side in (1, -1)])
        self.null_loss = -shares @ np.log(shares)

    def margins(self, point):
        used = np.flatnonzero(point)
        return self.sign * (self.columns.exact(used) @ point[used] + self.offset)

    def value(self, point, lam):
        """In long double."""
        columns = self.columns
        if point[columns.barred].any():
            return np.inf
        penalty = columns.lasso @ np.abs(point) + columns.ridge @ point**2 / 2
        return columns.weights @ np.logaddexp(0, -self.margins(point)) + lam * penalty

    def derivatives(self, margins):
        """Of the weighted loss by each row's predictor: the first and the second."""
        margins = margins.astype(float)
        wrong = self.columns.weights * expit(-margins)
        return -self.sign * wrong, wrong * expit(margins)

    def levels(self, point, error=0.0):
        """Per column, the λ at which it would enter, with its product moved by `error`."""
        pulls, lasso = np.abs(self.derivatives(self.margins(point))[0] @ self.columns.X) + error, self.columns.lasso
        return np.divide(pulls, lasso, out=np.zeros(len(lasso)), where=lasso > 0)
