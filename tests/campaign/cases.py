"""From a seed to a user's inputs. Uses none of the product."""

import warnings
from dataclasses import dataclass

import numpy as np
from sklearn.model_selection import StratifiedKFold

from tests.campaign.options import choose, plain_value, stream
from tests.campaign.quirks import QUIRKS, Draft, on_scale

#: Neither contiguous nor from 0, so that a label cannot pass for an index.
LABELS = np.array([-1, 2, 5, 7])
#: The first rows hold each class so many times with a positive weight, so that every fold can train on every class.
LEAST_PER_CLASS = 3
N_FOLDS = 3
N_CAUSAL = 5


@dataclass
class Case:
    seed: int
    #: The value of each option.
    chosen: dict
    #: Dense, in its dtype, with NaN for a missing value.
    X: np.ndarray
    y: np.ndarray
    #: Keywords of `fit_path`, apart from those that concern storage and resources.
    arguments: dict
    #: The (train, test) masks that `arguments["cv"]` stands for.
    folds: list

    def describe(self):
        unusual = (f"{name}={value}" for name, value in self.chosen.items() if value != plain_value(name))
        return f"{self.X.shape[0]} x {self.X.shape[1]}, " + ", ".join(unusual)


def draw(seed, **overrides):
    """`overrides` replace the seed's choices, to narrow a finding down."""
    chosen = choose(seed) | overrides
    X = _matrix(chosen, stream(seed, "matrix"))
    causal = stream(seed, "causal").choice(X.shape[1], N_CAUSAL, replace=False)
    codes = _codes(X[:, causal], chosen, stream(seed, "codes"))
    y = LABELS[codes]
    weights = _weights(len(y), chosen, stream(seed, "weight values"))
    counted = np.ones(len(y), bool) if weights is None else weights > 0
    positive = int(stream(seed, "positive label").choice(y)) if chosen["positive"] else None
    strata = y if positive is None else y == positive
    cv, folds = _folds(strata, counted, chosen, seed)
    grid = _grid(X, chosen, stream(seed, "grid values"))

    draft = Draft(X, chosen, codes, folds, causal)
    for quirk in QUIRKS:
        if chosen[quirk.__name__] != plain_value(quirk.__name__):
            quirk(draft, stream(seed, f"{quirk.__name__} values"))
    if chosen["weights"] == "zeros on junk":
        X[~counted] = on_scale(1000 * stream(seed, "junk").normal(size=X[~counted].shape), chosen)
    X = _finished(X, chosen, stream(seed, "holes"))

    arguments = {
        **grid,
        **{
            name: chosen[name]
            for name in ("standardize", "tol", "l1_ratio", "fit_intercept", "screening", "multi_class")
        },
        "feature_groups": _feature_groups(X.shape[1], chosen, stream(seed, "group labels")),
        "positive": positive,
        "sample_weight": weights,
        "class_weight": _class_weight(positive, chosen, stream(seed, "class weight values")),
        "offset": _offset(len(y), chosen, stream(seed, "offset values")),
        "covariates": _covariates(codes, chosen, stream(seed, "covariate values")),
        "penalty_factor": _factors(X.shape[1], chosen, stream(seed, "factor values")),
        "unpenalized": _unpenalized(causal, X.shape[1], chosen, stream(seed, "unpenalized columns")),
        "cv": cv,
        "seed": seed,
    }
    return Case(seed, chosen, X, y, arguments, folds)


def _matrix(chosen, rng):
    # Up to a fifth more, so that sizes are not all multiples of a vector's length.
    shape = tuple(size + rng.integers(size // 5 + 1) for size in (chosen["rows"], chosen["columns"]))
    if chosen["values"] == "gaussian":
        shared = 0.7 * rng.normal(size=(shape[0], 1))
        return on_scale(rng.normal(size=shape) + shared + rng.normal(size=shape[1]), chosen)
    if chosen["values"] == "genotypes":
        whole = rng.binomial(2, rng.uniform(0.05, 0.5, shape[1]), shape)
    else:
        whole = rng.integers(1, 6, shape) * (rng.random(shape) < rng.uniform(0.02, 0.3, shape[1]))
    return 1.0 * (whole > 0 if chosen["dtype"] == "bool" else whole)


def _codes(causal, chosen, rng):
    """Classes from a multinomial model."""
    n_classes = chosen["classes"]
    standard = (causal - causal.mean(axis=0)) / np.maximum(causal.std(axis=0), 0.1)  # a column may be constant
    effects = rng.normal(size=(N_CAUSAL, n_classes))
    effects[0] = 2 * (np.arange(n_classes) == n_classes - 1)
    scores = standard @ effects + rng.gumbel(size=(len(causal), n_classes))
    if chosen["rare_class"]:
        scores[:, rng.integers(n_classes)] -= 8  # leaves that class little more than its guaranteed rows
    codes = scores.argmax(axis=1)
    codes[: LEAST_PER_CLASS * n_classes] = np.tile(np.arange(n_classes), LEAST_PER_CLASS)
    return codes


def _weights(n_rows, chosen, rng):
    if chosen["weights"] is None:
        return None
    if chosen["weights"] == "whole":
        return rng.integers(1, 6, n_rows)
    if chosen["weights"] == "varied":
        return 10 ** rng.uniform(-2, 2, n_rows)
    kept = rng.random(n_rows) < 0.8
    kept[: LEAST_PER_CLASS * chosen["classes"]] = True
    return 1.0 * kept


def _class_weight(positive, chosen, rng):
    if chosen["class_weight"] != "given":
        return chosen["class_weight"]
    labels = LABELS[: chosen["classes"]].tolist() if positive is None else [positive]
    return {label: 10 ** rng.uniform(-1, 1) for label in labels}


def _folds(strata, counted, chosen, seed):
    """The `cv` argument, and its masks."""
    if chosen["folds"] is None:
        return None, []
    rows = np.flatnonzero(counted)
    splitter = StratifiedKFold(N_FOLDS, shuffle=True, random_state=seed + (chosen["folds"] != "count"))
    fold_of = np.zeros(len(strata), int)
    with warnings.catch_warnings(action="ignore"):
        for number, (_, test) in enumerate(splitter.split(rows, strata[rows])):
            fold_of[rows[test]] = number
    folds = [(counted & (fold_of != number), counted & (fold_of == number)) for number in range(N_FOLDS)]
    if chosen["folds"] != "pairs":
        return N_FOLDS if chosen["folds"] == "count" else fold_of, folds
    # Each trains on one part and is scored on the next, which leaves the third unused.
    pairs = [(folds[number][1], folds[number + 1][1]) for number in range(N_FOLDS - 1)]
    return [(np.flatnonzero(train), np.flatnonzero(test)) for train, test in pairs], pairs


def _grid(X, chosen, rng):
    count, least = int(rng.integers(3, 9)), chosen["min_ratio"]
    if chosen["grid"] == "spaced":
        return {"n_lambdas": count, "min_ratio": least}
    ratios = least ** rng.uniform(-0.1, 1, count)  # unsorted, and now and then above 1
    if chosen["grid"] == "ratios":
        return {"ratios": ratios.tolist()}
    # About λ_max without the quirks, so that ordinary columns enter even where one huge cell sets the true λ_max.
    usual = 0.25 * (1 if chosen["standardize"] else np.quantile(X.std(axis=0), 0.9)) / chosen["l1_ratio"]
    return {"lambdas": (usual * ratios).tolist()}


def _finished(X, chosen, rng):
    if chosen["missing"] is None:
        return X.astype(chosen["dtype"])
    X[rng.random(X.shape) < rng.choice([0, 0.05, 0.3], X.shape[1])] = np.nan
    return X if chosen["form"] == "plink store" else X.astype(chosen["dtype"])


def _offset(n_rows, chosen, rng):
    if chosen["offset"] is None:
        return None
    size = 1 if chosen["offset"] == "small" else 25  # at 25 most rows start with next to no curvature
    return size * (rng.normal(size=n_rows) + rng.normal())


def _covariates(codes, chosen, rng):
    n_rows, kind = len(codes), chosen["covariates"]
    columns = []
    if kind == "gaussian":
        columns += [rng.normal(size=n_rows) + codes, rng.normal(50, 10, n_rows)]
    if kind == "collinear":
        first, second = rng.integers(-20, 20, (2, n_rows)) + 5 * codes  # whole numbers, so that the sum is exact
        columns += [first, second, first - 2 * second, np.ones(n_rows), first]
    if kind == "years":
        year = rng.integers(2015, 2025, n_rows) + codes
        columns += [year, year**2]
    if kind in ("one-class site", "one-class reference"):
        n_sites = 5
        site = rng.integers(n_sites, size=n_rows)
        pure = int(kind == "one-class site")
        site[(site == pure) & (codes != rng.choice(codes))] = n_sites - 1
        columns += [site == number for number in range(1, n_sites)]
    if chosen["huge_cell"] == "in a covariate":
        column = rng.normal(size=n_rows) + codes
        column[rng.integers(n_rows)] = rng.choice([-1, 1]) * 10 ** rng.uniform(6, 15)
        columns.append(column)
    return np.column_stack(columns).astype(float) if columns else None


def _factors(width, chosen, rng):
    if chosen["factors"] is None:
        return None
    decades = 3 if chosen["factors"] == "wide" else 0.5
    factors = 10 ** rng.uniform(-decades, decades, width)
    if chosen["factors"] == "zero and inf":
        factors[rng.random(width) < 0.3] = np.inf
        factors[rng.choice(width, 2)] = 0
    return factors


def _unpenalized(causal, width, chosen, rng):
    return sorted({int(rng.choice(causal)), int(rng.integers(width))}) if chosen["unpenalized"] else None


def _feature_groups(width, chosen, rng):
    size = int(rng.integers(2, 7))
    if chosen["feature_groups"] == "neighbours":
        return np.arange(width) // size
    if chosen["feature_groups"] == "scattered":
        return 3 * rng.integers(width // size, size=width) - 5
    if chosen["feature_groups"] == "uneven":  # a few large ones, and many of one feature
        return np.where(rng.random(width) < 0.5, rng.geometric(0.15, width), -np.arange(width))
    return None
