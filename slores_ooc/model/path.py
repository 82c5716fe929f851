"""A fitted path."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from slores_ooc.files import Location
from slores_ooc.model import archive
from slores_ooc.model.export import export
from slores_ooc.model.fitted import (
    Features,
    Fitted,
    Index,
    Terms,
    feature_titles,
    likeliest,
    position_of,
    positions_of,
    weights_at,
)
from slores_ooc.schema.reading import Reading

#: Pickles of format 1, such as those of fitted estimators, look for `Features` and `Reading` here.
__all__ = ["Features", "FittedPath", "Reading", "load_model"]


@dataclass(frozen=True, eq=False, repr=False)
class FittedPath(Fitted):
    """Models for descending λ, on the scale of the input.

    With two classes there is one model, for the second class. With more there is one per class, against the rest,
    and `coef`, `intercept` and `covariate_coef` gain a first axis over the classes.
    """

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "terms" not in state:  # pickled with format 1
            reading = vars(state.pop("_reading"))
            terms = Terms(state.pop("_coefs"), state.pop("_unpenalised"), reading["has_offset"])
            state.update(terms=terms, reading=Reading.from_format_1(reading), runners_up=state.pop("_runners_up"))
        vars(self).update(state)

    def __repr__(self) -> str:
        return (
            f"<FittedPath: {len(self.lambdas)} lambdas, {self.converged.sum()} certified, {self.n_features} features>"
        )

    @property
    def coef(self) -> Any:
        """SciPy sparse, lambdas x features."""
        return self.terms.coefs[0] if self.terms.n_models == 1 else self.terms.coefs

    @property
    def intercept(self) -> np.ndarray:
        return self._per_model(self.terms.unpenalised[:, :, 0])

    @property
    def covariate_coef(self) -> np.ndarray:
        """Lambdas x covariates."""
        return self._per_model(self.terms.unpenalised[:, :, 1:])

    def _per_model(self, values: np.ndarray) -> np.ndarray:
        return values[0] if self.terms.n_models == 1 else values

    def top_features(self, count: int = 10, index: Index = None) -> list[tuple[str, float]]:
        """Names and coefficients, by the effect of one standard deviation; with several classes, the largest."""
        weights, names = weights_at(self, position_of(self, index)), feature_titles(self)
        largest = weights[np.abs(weights).argmax(axis=0), np.arange(weights.shape[1])]
        order = np.argsort(-np.abs(largest) * self.features.deviation, kind="stable")
        return [(names[at], float(largest[at])) for at in order[largest[order] != 0][:count]]

    def decision_function(self, data: Any, index: Index = None, **options: Any) -> np.ndarray:
        """The linear predictor: one value per sample, or per sample and λ if `index` is "all".

        `index` defaults to cross-validation's choice, or to "all" without cross-validation. More than two classes
        add a last axis. `options` are `covariates`, `offset`, `memory`, `client`, `threads`, `storage_options`,
        and the reading options.
        """
        values = self._predictors(data, index, options)
        return values[..., 0] if self.terms.n_models == 1 else values

    def predict_proba(self, data: Any, index: Index = None, **options: Any) -> np.ndarray:
        """The probability of the second class, or of each of more than two. Shaped as `decision_function`."""
        from slores_ooc.model.predict import probabilities

        values = probabilities(self._predictors(data, index, options))
        return values[..., 0] if self.terms.n_models == 1 else values

    def predict(self, data: Any, index: Index = None, **options: Any) -> np.ndarray:
        """The likeliest label."""
        return likeliest(self, self._predictors(data, index, options))

    def _predictors(self, data: Any, index: Index, options: dict[str, Any]) -> np.ndarray:
        from slores_ooc.model.predict import linear_predictors

        index = "all" if index is None and not self.cv else index
        values = linear_predictors(self, data, positions_of(self, index), **options)[0]
        return values if index == "all" else values[:, 0]

    def save(self, location: Location, *, storage_options: dict[str, Any] | None = None) -> None:
        """Write one file, atomically, to a path or an fsspec URL."""
        archive.save(self, location, storage_options)

    def export(
        self,
        location: Location,
        index: Index = None,
        *,
        format: str | None = None,
        storage_options: dict[str, Any] | None = None,
    ) -> None:
        """Write the non-zero coefficients as "csv", "parquet" or "plink"; by default as the file's name suggests."""
        export(self, location, positions_of(self, index), format, storage_options)


def load_model(location: Location, *, storage_options: dict[str, Any] | None = None) -> FittedPath:
    """Read a model from a path or an fsspec URL."""
    return FittedPath(**vars(archive.load(location, storage_options)))
