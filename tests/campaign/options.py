"""The options that the campaign crosses, and which of their values a seed picks.

To add one, list its values in `OPTIONS` and act on them in `cases.py`, `quirks.py` or `product.py`. If it changes the
objective, state that in `objective.py`. The summary and the coverage test pick it up from here.
"""

import random
import zlib

import numpy as np

#: Numba compiles for each dtype and layout, so the quick slice keeps to those that other tests compile anyway.
QUICK_DTYPES = ("float64", "float32", "int8")
OTHER_DTYPES = ("uint8", "int16", "uint16", "int32", "int64", "float16", "bool")
STORES = ("dense store", "sparse store", "plink store")

#: With a dozen of these, most cases have one or two quirks, and a few have many.
SOMETIMES = {False: 7, True: 1}

#: Per option, each value with its odds. The first value is the plain one.
OPTIONS = {
    "plain": {False: 3, True: 1},
    "rows": {100: 2, 30: 1, 60: 3, 200: 1},
    "columns": {150: 8, 12: 2, 60: 5, 600: 1},
    "values": {"gaussian": 3, "genotypes": 1, "counts": 2},
    "dtype": {"float64": 14, "float32": 6, "int8": 5, **dict.fromkeys(OTHER_DTYPES, 1)},
    "form": {"C": 3, "F": 3, "CSR": 2, "CSC": 4, "dense store": 3, "sparse store": 3, "plink store": 1},
    "append": {None: 3, "rows": 1, "columns": 1, "both": 1},
    "chunk_size": {None: 1, "8kB": 1, "40kB": 2},
    "stored_labels": {"own": 3, "other": 1},
    "missing": {None: 4, "mean": 2, "zero": 1},
    "classes": {2: 8, 3: 2, 4: 1},
    "rare_class": SOMETIMES,
    "positive": {False: 5, True: 1},
    "weights": {None: 4, "whole": 1, "varied": 1, "zeros": 1, "zeros on junk": 1},
    "class_weight": {None: 4, "balanced": 1, "given": 1},
    "offset": {None: 4, "small": 1, "large": 1},
    "covariates": {None: 6, "gaussian": 1, "collinear": 1, "years": 1, "one-class site": 1, "one-class reference": 1},
    "factors": {None: 5, "varied": 1, "wide": 1, "zero and inf": 1},
    "unpenalized": SOMETIMES,
    "feature_groups": {None: 12, "neighbours": 1, "scattered": 2, "uneven": 1},
    "multi_class": {"ovr": 2, "multinomial": 2, "grouped": 1},
    # Rows of weight zero are given as the test rows of a split, and infinite factors as a list to exclude.
    "lists": {False: 1, True: 1},
    "l1_ratio": {1.0: 8, 0.9: 1, 0.5: 2, 0.05: 1},
    "fit_intercept": {True: 4, False: 1},
    "standardize": {False: 1, True: 1},
    "folds": {None: 6, "count": 1, "given": 1, "pairs": 1},
    "grid": {"spaced": 1, "ratios": 1, "lambdas": 1},
    "min_ratio": {0.3: 3, 0.6: 1, 0.1: 3, 0.02: 1},
    "tol": {1e-6: 2, 1e-2: 2, 1e-3: 1, 1e-4: 2, 1e-8: 2, 1e-10: 1},
    "screening": {True: 5, False: 1},
    # For `screen`, which is given the same problem if that has two classes.
    "rule": {"tight": 3, "slores": 1, "gap": 1},
    "screening_start": {None: 2, "the fit": 1},
    "warm_start": {None: 8, "similar": 1, "unrelated": 1},
    # As multiples of the least budget that the product accepts.
    "budget": {None: 4, 1.0: 1, 1.5: 2, 2.0: 2, 3.0: 2},
    "checkpoint": SOMETIMES,
    "threads": {1: 5, 2: 1},
    "correlated": SOMETIMES,
    "scales": {"even": 2, "varied": 1},
    "suppressor": {False: 3, True: 1},
    "one_class_column": SOMETIMES,
    "one_fold_column": {False: 1, True: 1},
    "copies": SOMETIMES,
    "constant_columns": {False: 4, True: 1},
    "timestamp": SOMETIMES,
    "huge_cell": {None: 15, "agrees": 1, "disagrees": 1, "in a covariate": 1},
}

#: A store's statistics serve only the problem without these, which chance alone would seldom draw.
VARIANTS = ("weights", "class_weight", "offset", "covariates", "unpenalized", "l1_ratio", "fit_intercept")


def stream(seed, name):
    """Random numbers for one purpose, so that a new option leaves the other draws of a seed as they were."""
    return np.random.default_rng([seed, zlib.crc32(name.encode())])


def plain_value(name):
    return next(iter(OPTIONS[name]))


def choose(seed):
    """A value for every option. Those that cannot apply are set to their plain value, so that counts are honest."""
    chosen = {name: _pick(seed, name) for name in OPTIONS}
    if chosen["form"] == "plink store":
        chosen.update(dtype="int8", values="genotypes", missing="mean")
    for name in _inapplicable(chosen):
        chosen[name] = plain_value(name)
    return chosen


def _pick(seed, name):
    odds = OPTIONS[name]
    return random.Random(f"{seed} {name}").choices(list(odds), odds.values())[0]


def _inapplicable(chosen):
    if chosen["plain"]:
        yield from VARIANTS
    if chosen["classes"] == 2 or chosen["positive"]:
        yield "multi_class"
    else:
        yield from ("rule", "screening_start")
        if chosen["multi_class"] != "ovr":
            yield "offset"
    if chosen["form"] not in STORES:
        yield from ("append", "chunk_size", "stored_labels")
    if chosen["form"] == "plink store":
        yield "append"
    elif not chosen["dtype"].startswith("float"):
        yield "missing"
    if not chosen["dtype"].startswith("float"):
        yield "scales"
    if chosen["dtype"] not in ("float64", "float32", "int32", "int64"):
        yield "timestamp"
        if chosen["huge_cell"] != "in a covariate":
            yield "huge_cell"
    if chosen["plain"] and chosen["huge_cell"] == "in a covariate":
        yield "huge_cell"
    if chosen["plain"] or not (str(chosen["weights"]).startswith("zeros") or chosen["factors"] == "zero and inf"):
        yield "lists"
    if chosen["folds"] is None:
        yield "one_fold_column"
