"""A fitted path."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import expit

from slores_ooc.files import Location
from slores_ooc.model import archive
from slores_ooc.model.evaluate import evaluate
from slores_ooc.model.export import export
from slores_ooc.model.fitted import (
    Features,
    Fitted,
    Index,
    Terms,
    largest_effects,
    likeliest,
    position_of,
    positions_of,
)
from slores_ooc.model.predict import linear_predictors, probabilities
from slores_ooc.model.serving import MATRICES, Scorer
from slores_ooc.schema.reading import Reading

#: Pickles of format 1, such as those of fitted estimators, look for `Features` and `Reading` here.
__all__ = ["Features", "FittedPath", "Reading", "load_model"]
_INDEX_TYPES = (int, str, np.integer, type(None))
#: A service asks for one λ, or a few. A loop over all of them must not leave a copy of each.
_MOST_SCORERS = 4


@dataclass(frozen=True, eq=False, repr=False)
class FittedPath(Fitted):
    """Models for descending λ, on the scale of the input.

    With two classes there is one model, for the second class. With more, each class has its coefficients, fitted
    against the rest or as one `multinomial` model, and `coef`, `intercept` and `covariate_coef` gain a first axis.
    """

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_scorers"}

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
        return [(one.name, one.coefficient) for one in largest_effects(self, position_of(self, index), count)]

    def decision_function(self, data: Any, index: Index = None, **options: Any) -> np.ndarray:
        """The linear predictor: one value per sample, or per sample and λ if `index` is "all".

        `index` defaults to the chosen λ, or to "all" if no held-out rows chose one. More than two classes add a last
        axis. `options` are `covariates`, `offset`, `memory`, `client`, `threads`, `storage_options`, and the reading
        options.
        """
        return self._predictors(data, index, options)

    def predict_proba(self, data: Any, index: Index = None, **options: Any) -> np.ndarray:
        """The probability of the second class, or of each of more than two. Shaped as `decision_function`."""
        values = self._predictors(data, index, options)
        return expit(values, values) if len(self.classes) == 2 else probabilities(values, self.multinomial)

    def predict(self, data: Any, index: Index = None, **options: Any) -> np.ndarray:
        """The likeliest label."""
        values = self._predictors(data, index, options)
        return likeliest(self, values[..., None] if len(self.classes) == 2 else values)

    def _predictors(self, data: Any, index: Index, options: dict[str, Any]) -> np.ndarray:
        if (values := self.quick_predictors(data, index, options)) is not None:
            return values
        positions, shape = self._asked(index)
        values = linear_predictors(self, data, positions, **options)[0]
        return values.reshape(len(values), *shape)

    def _asked(self, index: Index) -> tuple[list[int], tuple[int, ...]]:
        """The positions, and the shape of one sample's predictors."""
        index = "all" if index is None and not self.held_out else index
        positions = positions_of(self, index)
        n_models = self.terms.n_models
        return positions, (len(positions),) * (index == "all") + (n_models,) * (n_models > 1)

    @cached_property
    def _scorers(self) -> dict[Index, tuple[Scorer, tuple[int, ...]]]:
        return {}

    def quick_predictors(self, data: Any, index: Index, options: dict[str, Any]) -> np.ndarray | None:
        """As `decision_function` for an ordinary matrix in memory; else None."""
        if type(data) not in MATRICES or not isinstance(index, _INDEX_TYPES):
            return None
        if (found := self._scorers.get(index)) is None:
            if len(self._scorers) >= _MOST_SCORERS:
                self._scorers.clear()
            positions, shape = self._asked(index)
            found = self._scorers[index] = Scorer(self, positions), (-1, *shape)
        values = found[0](data, options)
        return None if values is None else values.reshape(found[1])

    def evaluate(self, data: Any, y: Any = None, index: Index = None, **options: Any) -> dict[str, Any]:
        """The scores of one λ, by default the chosen one, on labelled data; docs/evaluation.md lists them.

        `options` are those of `decision_function`, and `sample_weight`, `split`, `keep` and `remove`.
        """
        return evaluate(self, data, y, position_of(self, index), **options)

    def save(self, location: Location, *, storage_options: dict[str, Any] | None = None) -> None:
        """Write one file, atomically, to a path or an fsspec URL."""
        archive.save(self, location, storage_options)

    def export(
        self,
        location: Location,
        index: Index = None,
        *,
        format: str | None = None,
        genome_build: str | None = None,
        storage_options: dict[str, Any] | None = None,
    ) -> None:
        """Write the model as "csv", "parquet", "plink", "pgs" or "onnx"; by default as the name says."""
        export(self, location, positions_of(self, index), format, genome_build, storage_options)


def load_model(location: Location, *, storage_options: dict[str, Any] | None = None) -> FittedPath:
    """Read a model from a path or an fsspec URL."""
    return FittedPath(**vars(archive.load(location, storage_options)))
