"""Rank a path's coefficients by the effect of one standard deviation of their feature."""

from typing import NamedTuple

import numpy as np

from slores_ooc.model.fitted import allele_of, feature_titles, weights_at
from slores_ooc.model.path import FittedPath
from slores_ooc.report.style import visible


class Term(NamedTuple):
    """One feature in one class's model."""

    model: int
    column: int
    name: str
    #: The class, if there are more than two.
    label: str | None
    deviation: float
    #: At the chosen λ.
    coefficient: float
    #: The allele that a variant counts.
    allele: str | None

    @property
    def effect(self) -> float:
        return self.coefficient * self.deviation

    @property
    def caption(self) -> str:
        allele = "" if self.allele is None else f" {visible(self.allele, 8)}"
        return visible(self.name, 26) + allele + ("" if self.label is None else f" ({visible(self.label, 14)})")

    def effects(self, path: FittedPath) -> np.ndarray:
        """At every λ."""
        return path.terms.coefs[self.model][:, self.column].toarray().ravel() * self.deviation


def leading_terms(path: FittedPath, count: int, *, anywhere: bool = False) -> list[Term]:
    """The largest of the chosen model; with `anywhere`, followed by the largest that only other λ use."""
    features = path.features
    at = path.chosen_index
    ranked = []
    for model, coef in enumerate(path.terms.coefs):
        chosen = np.zeros(len(features.indices))
        peak = np.zeros(len(features.indices))
        row = coef[at]
        chosen[features.indices.searchsorted(row.indices)] = row.data
        if anywhere:
            np.maximum.at(peak, features.indices.searchsorted(coef.indices), np.abs(coef.data))
        used = np.flatnonzero((chosen != 0) | (peak != 0))
        keys = -np.abs(chosen) * features.deviation, -peak * features.deviation
        for j in used[np.lexsort((keys[1][used], keys[0][used]))[:count]].tolist():
            ranked.append((keys[0][j], keys[1][j], model, j, float(chosen[j])))
    names = feature_titles(path)
    labels = path.classes.tolist()
    return [
        Term(
            model,
            int(features.indices[j]),
            names[j],
            str(labels[model]) if len(labels) > 2 else None,
            float(features.deviation[j]),
            value,
            allele_of(path, j),
        )
        for _, _, model, j, value in sorted(ranked)[:count]
    ]


def leading_groups(path: FittedPath, count: int) -> list[tuple[str, int, float]]:
    """The user's groups in the chosen model: the name, the features in use, and the norm of their effects."""
    if path.features.groups is None:
        return []
    squares = np.square(weights_at(path, path.chosen_index) * path.features.deviation).sum(axis=0)
    used = (squares > 0) & (path.features.groups != "")
    names, places, sizes = np.unique(path.features.groups[used], return_inverse=True, return_counts=True)
    norms = np.sqrt(np.bincount(places, squares[used], len(names)))
    return [(names[at], int(sizes[at]), float(norms[at])) for at in np.argsort(-norms, kind="stable")[:count]]
