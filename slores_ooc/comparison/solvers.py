"""The two solvers that are timed. Each takes the data in the layout it likes, made before its clock starts."""

import time
import warnings
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression

from slores_ooc.comparison.samples import Sample
from slores_ooc.errors import MissingExtraError
from slores_ooc.pipeline.fit import fit_path

#: LIBLINEAR's own stopping rule. What it reaches is measured against the reference, and reported.
_LIBLINEAR_TOL = 1e-6
_LIBLINEAR_STEPS = 200
#: LIBLINEAR penalises the intercept by λ / intercept_scaling, which is set to make that this small.
_INTERCEPT_PENALTY = 1e-5


class Solved(NamedTuple):
    seconds: float
    objective: float


def objective(sample: Sample, coef: np.ndarray, intercept: float, lam: float) -> float:
    used = np.flatnonzero(coef)
    predictor = sample.matrix[:, used] @ coef[used] + intercept
    return float(np.logaddexp(0, -sample.sign * predictor).mean() + lam * np.abs(coef).sum())


class Ours:
    """`fit_path` with screening off, and everything else as users get it."""

    def __init__(self, sample: Sample, resources: dict[str, Any]) -> None:
        self._sample = sample
        self._resources = resources

    def solve(self, lambdas: np.ndarray, kept: np.ndarray | None = None) -> Solved:
        """The objective is that at the smallest λ. Picking the kept columns counts towards the time."""
        began = time.perf_counter()
        part = self._sample if kept is None else self._sample.columns(kept)
        path = fit_path(*part, lambdas=lambdas.tolist(), screening=False, **self._resources)
        seconds = time.perf_counter() - began
        return Solved(seconds, objective(part, path.coef[-1].toarray()[0], path.intercept[-1], path.lambdas[-1]))


class Liblinear:
    """scikit-learn's LIBLINEAR, on the same problem: its intercept is all but freed from the penalty."""

    def __init__(self, sample: Sample) -> None:
        known = LogisticRegression().get_params()
        if "intercept_scaling" not in known:
            raise MissingExtraError(
                'compare times LIBLINEAR, which this scikit-learn no longer has. Run: pip install "scikit-learn<1.12"'
            )
        matrix = sample.matrix.astype(np.float64)
        if not sp.issparse(matrix):  # the same problem, and a far easier one for coordinate descent
            matrix -= matrix.mean(axis=0)
        self._sample = Sample(matrix, sample.sign)
        self._by_rows = _by_rows(matrix)
        # scikit-learn 1.8 replaced penalty="l1" by l1_ratio=1.
        self._l1 = {"penalty": "l1"} if known.get("penalty") == "l2" else {"l1_ratio": 1}

    def solve(self, lambdas: np.ndarray, kept: np.ndarray | None = None) -> Solved:
        """For one λ, since LIBLINEAR has no warm start."""
        (lam,) = lambdas.tolist()
        sign = self._sample.sign
        model = LogisticRegression(
            C=1 / (len(sign) * lam),
            solver="liblinear",
            tol=_LIBLINEAR_TOL,
            max_iter=_LIBLINEAR_STEPS,
            intercept_scaling=lam / _INTERCEPT_PENALTY,
            random_state=0,
            **self._l1,
        )
        began = time.perf_counter()
        part = self._sample if kept is None else self._sample.columns(kept)
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            warnings.simplefilter("ignore", FutureWarning)  # scikit-learn 1.10 deprecates LIBLINEAR
            model.fit(self._by_rows if part is self._sample else _by_rows(part.matrix), sign)
        seconds = time.perf_counter() - began
        return Solved(seconds, objective(part, model.coef_[0], model.intercept_[0], lam))


def _by_rows(matrix: Any) -> Any:
    return matrix.tocsr() if sp.issparse(matrix) else np.ascontiguousarray(matrix)
