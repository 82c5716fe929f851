"""Run a case through the public API, as a user would."""

import re
import warnings
from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp

import slores_ooc as so
from tests.campaign.options import STORES, stream
from tests.samples import write_plink

IN_MEMORY = {"C": np.ascontiguousarray, "F": np.asfortranarray, "CSR": sp.csr_matrix, "CSC": sp.csc_matrix}
UNITS = {"B": 1, "kB": 10**3, "MB": 10**6, "GB": 10**9}
#: Below any minimum, so that the refusal states it.
NO_MEMORY = 1000
STATING_THE_PROBLEM = (
    *("standardize", "l1_ratio", "fit_intercept", "positive", "sample_weight", "class_weight", "offset", "covariates"),
    *("penalty_factor", "unpenalized", "feature_groups"),
)


@dataclass
class Run:
    path: so.FittedPath
    memory: int | str | None
    #: The text of each SloresWarning.
    warned: list
    #: `decision_function` on the training data, or None for an empty path.
    predictors: np.ndarray | None
    #: What `screen` makes of the same problem at the path's λ.
    screenings: list = field(default_factory=list)


def runs(case, folder):
    """The fit, and after a budget stop the fit with the budget that it suggests."""
    data, given = _data(case, folder)
    arguments = case.arguments | given | {"threads": case.chosen["threads"]}
    arguments |= _as_lists(arguments) if case.chosen["lists"] else {}
    memory = _budget(case, data, arguments)
    arguments["warm_start"] = _warm_start(case, data, given)
    arguments["checkpoint"] = folder / "checkpoint" if case.chosen["checkpoint"] else None
    first = _run(data, arguments, memory)
    if len(first.path.classes) == 2 and len(first.path.lambdas):
        first.screenings.append(_screening(case, data, given, first.path))
    yield first
    if first.path.stopped:
        yield _run(data, arguments, re.search(r'memory="(\S+)"', first.path.stopped)[1])


def _screening(case, data, given, path):
    arguments = given | {name: case.arguments[name] for name in STATING_THE_PROBLEM}
    start = None if case.chosen["screening_start"] is None else path.coef[len(path.lambdas) // 2]
    with warnings.catch_warnings(action="ignore", category=so.SloresWarning):
        return so.screen(data, rule=case.chosen["rule"], lambdas=path.lambdas, start=start, threads=1, **arguments)


def _as_lists(arguments):
    weights, factors, changed = arguments["sample_weight"], arguments["penalty_factor"], {}
    if weights is not None:
        changed |= {"split": np.where(weights > 0, "train", "test"), "sample_weight": np.where(weights > 0, weights, 1)}
    if factors is not None:
        changed |= {"exclude": np.isinf(factors), "penalty_factor": np.where(np.isinf(factors), 1, factors)}
    return changed


def _run(data, arguments, memory):
    with warnings.catch_warnings(record=True, action="always") as caught:
        path = so.fit_path(data, memory=memory, **arguments)
    warned = [str(warning.message) for warning in caught if issubclass(warning.category, so.SloresWarning)]
    extras = {name: arguments[name] for name in ("covariates", "offset", "threads")}
    predictors = path.decision_function(data, "all", **extras) if len(path.lambdas) else None
    return Run(path, memory, warned, predictors)


def _data(case, folder):
    """The `data` argument, and the keywords that go with it."""
    chosen = case.chosen
    reading = {"missing": chosen["missing"]} if chosen["missing"] else {}
    if chosen["form"] not in STORES:
        return IN_MEMORY[chosen["form"]](_for_form(case).copy()), {"y": case.y, **reading}
    own = chosen["stored_labels"] == "own"
    labels = case.y if own else np.arange(len(case.y)) % 2
    writing = {"chunk_size": chosen["chunk_size"], "threads": chosen["threads"], **reading}
    if chosen["form"] == "plink store":
        source = write_plink(folder / "genotypes", case.X, np.arange(len(case.y)) % 2)
        store = so.ingest(source, folder / "store", labels, **writing)
    else:
        store = _ingest_in_parts(case, folder / "store", labels, writing)
    return store, {} if own else {"y": case.y}


def _for_form(case):
    """SciPy's sparse matrices cannot hold float16."""
    sparse = case.chosen["form"] in ("CSR", "CSC", "sparse store")
    return case.X.astype(np.float32) if sparse and case.X.dtype == np.float16 else case.X


def _ingest_in_parts(case, location, labels, writing):
    X, append, rng = _for_form(case), case.chosen["append"], stream(case.seed, "cuts")
    form = sp.csr_matrix if case.chosen["form"] == "sparse store" else np.array
    n_rows, width = X.shape
    # The first half of the rows has every class, as a store requires of its first part.
    top = rng.integers(n_rows // 2, n_rows) if append in ("rows", "both") else n_rows
    left = rng.integers(1, width) if append in ("columns", "both") else width
    store = so.ingest(form(X[:top, :left]), location, labels[:top], **writing)
    if left < width:
        store = so.ingest(form(X[:top, left:]), location, append="columns", **writing)
    if top < n_rows:
        store = so.ingest(form(X[top:]), location, labels[top:], append="rows", **writing)
    return store


def _budget(case, data, arguments):
    if case.chosen["budget"] is None:
        return None
    try:
        so.fit_path(data, memory=NO_MEMORY, **arguments)
    except so.SloresError as refusal:
        if not (least := re.search(r"minimum is ([\d.]+)(\w+)", str(refusal))):
            raise
        return round(case.chosen["budget"] * float(least[1]) * UNITS[least[2]])
    raise AssertionError(f"a budget of {NO_MEMORY} bytes was accepted")


def _warm_start(case, data, given):
    """A rough fit without the case's weights and factors, to its own labels or to shuffled ones."""
    if case.chosen["warm_start"] is None:
        return None
    shared = ("n_lambdas", "min_ratio", "ratios", "lambdas", "standardize", "l1_ratio", "positive")
    shared += ("multi_class", "feature_groups") * (case.seed % 2)
    arguments = given | {name: value for name, value in case.arguments.items() if name in shared}
    if case.chosen["warm_start"] == "unrelated":
        arguments["y"] = stream(case.seed, "shuffle").permutation(case.y)
    with warnings.catch_warnings(action="ignore"):
        return so.fit_path(data, tol=1e-2, threads=1, **arguments)
