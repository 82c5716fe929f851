"""One run of adelie's multinomial path on the problem in a folder; see bench_groups.py. Runs under NumPy 1."""

import json
import sys
import time

import numpy as np
import scipy.sparse as sp
from scipy.special import logsumexp


def objective(X, y, coef, intercept, lam, grouped):
    """`coef` is features x classes."""
    scores = X @ coef + intercept
    penalty = np.linalg.norm(coef, axis=1).sum() if grouped else np.abs(coef).sum()
    return float((logsumexp(scores, axis=1) - scores[np.arange(len(y)), y]).mean() + lam * penalty)


def main(folder, threads, tol):
    import adelie

    y, lambdas = np.fromfile(f"{folder}/y").astype(int), np.fromfile(f"{folder}/lambdas")
    indices, indptr = (np.fromfile(f"{folder}/{name}", np.int32) for name in ("indices", "indptr"))
    X = sp.csc_matrix((np.fromfile(f"{folder}/data"), indices, indptr), shape=(len(y), len(indptr) - 1))
    n_classes, began = y.max() + 1, time.perf_counter()
    state = adelie.grpnet(
        adelie.matrix.sparse(X, n_threads=int(threads)),
        adelie.glm.multinomial(np.eye(n_classes)[y]),
        penalty=np.ones(X.shape[1]),
        lmda_path=lambdas / n_classes,  # its loss is divided by the number of classes
        tol=float(tol),
        irls_tol=float(tol),
        early_exit=False,
        progress_bar=False,
        n_threads=int(threads),
    )
    seconds = time.perf_counter() - began
    objectives = [
        objective(X, y, coef.toarray().reshape(-1, n_classes), intercept, lam, grouped=True)
        for coef, intercept, lam in zip(state.betas, state.intercepts, lambdas, strict=False)
    ]
    print(json.dumps({"seconds": seconds, "objectives": objectives, "version": adelie.__version__}))


if __name__ == "__main__":
    main(*sys.argv[1:])
