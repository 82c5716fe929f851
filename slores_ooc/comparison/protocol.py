"""The paper's protocol: rejection ratios and times at 86 values of λ, over random 80% subsamples."""

import time
from collections import defaultdict
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from slores_ooc import events
from slores_ooc.comparison.samples import SHARE, Sample
from slores_ooc.comparison.solvers import Liblinear, Ours, objective
from slores_ooc.errors import BudgetError, InputError
from slores_ooc.memory import Budget
from slores_ooc.option import Number
from slores_ooc.pipeline.fit import fit_path
from slores_ooc.pipeline.screening.screen import screen
from slores_ooc.screening.rules import UNSAFE_RULES

#: λ / λ_max, descending.
RATIOS = np.arange(95, 9, -1) / 100
RULES = ("slores", "tight", "safe", "strong")
SEQUENTIAL_RULES = ("slores", "tight", "gap", "strong")
#: The key of a solver's times without any rule.
ALONE = "none"
REFERENCE_TOL = 1e-10
#: Of the solutions from which the sequential rules start.
START_TOL = 1e-6


@dataclass(frozen=True)
class Repeats:
    """How many subsamples each part uses. They are always the first ones of the same seeded sequence."""

    rejection: int = 100
    safe: int = 10
    sequential: int = 5
    timed: int = 3

    def checked(self) -> "Repeats":
        Number(0, 1e6, whole=True)(self.rejection, "--repeats")
        for name, count in asdict(self).items():
            Number(0, 1e6, whole=True)(count, f"--{name}-repeats")
        return Repeats(*(min(count, self.rejection) for count in asdict(self).values()))


class Trial:
    """One subsample, and its tightly solved, unscreened path."""

    def __init__(self, sample: Sample, budget: Budget) -> None:
        self.sample = sample
        # LIBLINEAR has one thread, so everything does.
        self._resources: dict[str, Any] = {"memory": budget, "threads": 1}
        self.reference = fit_path(*sample, RATIOS.tolist(), tol=REFERENCE_TOL, screening=False, **self._resources)
        if self.reference.stopped:
            raise BudgetError(f"cannot compare, because {self.reference.stopped}")
        if not self.reference.lambda_max > 0:
            raise InputError("no column of a subsample is correlated with the labels, so there is nothing to compare")
        self.lambdas = self.reference.lambdas

    def judge(self, index: int, kept: np.ndarray) -> tuple[float, int]:
        """The share of the zero columns that are discarded, and how many non-zero columns are."""
        coef = self.reference.coef
        active = coef.indices[coef.indptr[index] : coef.indptr[index + 1]]
        wrong = len(active) - int(np.isin(active, kept).sum())
        zeros = coef.shape[1] - len(active)
        return (coef.shape[1] - len(kept) - wrong) / zeros if zeros else 1.0, wrong

    def _screen(self, rule: str, lambdas: np.ndarray, start: Any = None) -> Any:
        return screen(*self.sample, rule=rule, lambdas=lambdas.tolist(), start=start, **self._resources).kept

    def _timed_screen(self, rule: str, lambdas: np.ndarray) -> tuple[float, np.ndarray]:
        """The time for all `lambdas`, and what the last keeps."""
        began = time.perf_counter()
        kept = self._screen(rule, lambdas)[-1]
        return time.perf_counter() - began, kept

    def from_lambda_max(self, rule: str) -> list[tuple[float, int]]:
        return [self.judge(index, kept) for index, kept in enumerate(self._screen(rule, self.lambdas))]

    def sequential(self) -> dict[str, list[tuple[float, int]]]:
        """Each λ is screened from the inexact solution at the one before, and the first from the empty model."""
        inexact = fit_path(*self.sample, RATIOS.tolist(), tol=START_TOL, screening=False, **self._resources).coef
        starts = [None, *inexact[:-1]]
        return {
            rule: [self.judge(at, self._screen(rule, self.lambdas[[at]], start)[0]) for at, start in enumerate(starts)]
            for rule in SEQUENTIAL_RULES
        }

    def path_seconds(self) -> dict[str, dict[str, float]]:
        """All λ at once: one call of the rule, then one warm-started path on what the smallest λ keeps."""
        solver = Ours(self.sample, self._resources)
        out = {ALONE: {"rule": 0.0, "ours": solver.solve(self.lambdas).seconds}}
        for rule in RULES:
            seconds, kept = self._timed_screen(rule, self.lambdas)
            out[rule] = {"rule": seconds, "ours": seconds + solver.solve(self.lambdas, kept).seconds}
        return out

    def separate_seconds(self, indices: range) -> dict[str, dict[str, list[float]]]:
        """Each λ on its own, screened and solved from nothing; with each solver's excess over the reference."""
        solvers: dict[str, Any] = {"ours": Ours(self.sample, self._resources), "liblinear": Liblinear(self.sample)}
        shares = np.array([np.mean(self.sample.sign == side) for side in (1, -1)])
        null_loss = -float(shares @ np.log(shares))
        path = self.reference
        out: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
        for at in indices:
            best = objective(self.sample, path.coef[at].toarray()[0], path.intercept[at], self.lambdas[at])
            for rule in (ALONE, *RULES):
                seconds, kept = (0.0, None) if rule == ALONE else self._timed_screen(rule, self.lambdas[[at]])
                out[rule]["rule"].append(seconds)
                for name, solver in solvers.items():
                    solved = solver.solve(self.lambdas[[at]], kept)
                    out[rule][name].append(seconds + solved.seconds)
                    out[rule][f"{name}_excess"].append((solved.objective - best) / null_loss)
        return out


def compare(data: Sample, repeats: Repeats, seed: int, budget: Budget) -> dict[str, Any]:
    """Every measurement as plain numbers and lists; docs/paper.md describes the keys."""
    repeats = repeats.checked()
    Number(-1, 1e150, whole=True)(seed, "--seed")
    basic = defaultdict(list)
    sequential = defaultdict(list)
    path = []
    separate = []
    gaps = []
    constant = []
    generator = np.random.default_rng(seed)
    with threadpool_limits(1):
        for number in range(repeats.rejection):
            events.emit(events.Progress("subsamples", number, repeats.rejection))
            trial = Trial(data.draw(generator), budget)
            gaps.append(float(trial.reference.gap.max()))
            constant.append(trial.sample.constant().mean())
            for rule in RULES:
                if rule != "safe" or number < repeats.safe:
                    basic[rule].append(trial.from_lambda_max(rule))
            for rule, judged in trial.sequential().items() if number < repeats.sequential else ():
                sequential[rule].append(judged)
            if number == 0:  # compile and load whatever the steps above did not
                trial.separate_seconds(range(0, len(RATIOS), len(RATIOS) - 1))
            if number < repeats.timed:
                path.append(trial.path_seconds())
                separate.append(trial.separate_seconds(range(len(RATIOS))))
    events.emit(events.Progress("subsamples", repeats.rejection, repeats.rejection))
    return {
        "n_samples": data.matrix.shape[0],
        "n_features": data.matrix.shape[1],
        "subsample": SHARE,
        "seed": seed,
        "repeats": asdict(repeats),
        "ratios": RATIOS.tolist(),
        "constant_share": float(np.mean(constant)),
        "reference_gap": max(gaps),
        "rules": {rule: _rejections(rule, runs) for rule, runs in basic.items()},
        "sequential": {rule: _rejections(rule, runs) for rule, runs in sequential.items()},
        "path_seconds": _mean_seconds(path, ("rule", "ours")),
        "separate_seconds": _mean_seconds(separate, ("rule", "ours", "liblinear")),
        "excess": {
            rule: {name: max(max(run[rule][f"{name}_excess"]) for run in separate) for name in ("ours", "liblinear")}
            for rule in (ALONE, *RULES)
        },
    }


def _rejections(rule: str, runs: list[list[tuple[float, int]]]) -> dict[str, Any]:
    shares, wrong = np.array(runs).transpose(2, 0, 1)
    return {
        "safe": rule not in UNSAFE_RULES,
        "repeats": len(runs),
        "rejection": shares.mean(axis=0).tolist(),
        "rejection_min": shares.min(axis=0).tolist(),
        "rejection_max": shares.max(axis=0).tolist(),
        "wrong_discards": int(wrong.sum()),
    }


def _mean_seconds(runs: list[Any], keys: tuple[str, ...]) -> dict[str, Any]:
    return {
        rule: {key: np.mean([run[rule][key] for run in runs], axis=0).tolist() for key in keys}
        for rule in (ALONE, *RULES)
    }
