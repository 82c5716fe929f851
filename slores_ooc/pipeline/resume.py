"""Start from an earlier answer: a checkpoint of this very fit, or a model of a similar one."""

import hashlib
import math
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from slores_ooc import events
from slores_ooc.errors import FileError, InputError
from slores_ooc.files import Location, locate
from slores_ooc.intake.lookup import has_names, locate_features
from slores_ooc.model.archive import check_replaceable
from slores_ooc.model.path import FittedPath, load_model
from slores_ooc.pipeline.options import FitOptions
from slores_ooc.pipeline.study import Study
from slores_ooc.read_options import ReadOptions
from slores_ooc.scan.data import Data, places_of
from slores_ooc.schema.features import Match
from slores_ooc.solver.solution import Solution


class Checkpoint:
    """A model file that holds the certified part of a path, and a key to the fit that it belongs to."""

    def __init__(self, location: Location, storage_options: dict[str, Any] | None) -> None:
        self._location = location
        self._storage_options = storage_options
        self._folder, self._name = locate(location, storage_options)
        self._key = ""

    def open(self, data: Data, study: Study, options: FitOptions) -> FittedPath | None:
        """What an interrupted run of the same fit left. Limits on memory and features may differ between the runs."""
        check_replaceable(self._location, self._storage_options)
        grid = options.grid
        switches = (options.standardize, options.fit_intercept)
        same = " ".join(
            f"{value:.12g}" for value in (*grid.values, grid.relative, *switches, options.tol, options.l1_ratio)
        )
        if options.patience is not None:
            same += f" patience {options.patience} {options.metric}"
        if (options.min_maf, options.max_missing) != (None, None):
            same += f" filters {options.min_maf} {options.max_missing}"
        self._key = hashlib.sha256(f"{data.fingerprint} {study.digest()} {same}".encode()).hexdigest()
        if not self._folder.exists(self._name):
            return None
        shown = self._folder.shown(self._name)
        try:
            saved = load_model(self._location, storage_options=self._storage_options)
        except FileError:
            events.emit(events.Note(f"the checkpoint {shown} cannot be read; starting afresh"))
            return None
        if "checkpoint" not in saved.record:
            raise FileError(f"{shown} is a model and not a checkpoint, so it is left alone. Choose another path.")
        if saved.record["checkpoint"] != self._key or saved.n_nonzero.max(initial=0) > (
            options.max_features or math.inf
        ):
            events.emit(events.Note(f"the checkpoint {shown} is for other data or options; starting afresh"))
            return None
        events.emit(events.Note(f"resuming from {shown}: {len(saved.lambdas)} lambdas are done"))
        return saved

    def save(self, path: FittedPath) -> None:
        record = {**path.record, "checkpoint": self._key}
        replace(path, record=record).save(self._location, storage_options=self._storage_options)

    def discard(self) -> None:
        self._folder.delete(self._name)


def _find_again(model: FittedPath, data: Data) -> Match:
    """A wrong guess costs only time, so features that cannot be matched with certainty keep their positions."""
    features = model.features
    if features.names is not None and len(features.names) and has_names(data):
        with suppress(InputError):
            return locate_features(data, features.identities(), ReadOptions(), "--warm-start")
    has_moved = data.reading.zero_came_later and model.reading.index_base == 1
    return Match.plain(places_of(data, features.indices + has_moved))


def warm_guesses(
    model: FittedPath, data: Data, study: Study, lambdas: np.ndarray, indices: range
) -> tuple[dict[tuple[int, int], Solution], np.ndarray]:
    """Guesses by problem and λ index from the nearest λ of `model`, and the columns worth gathering first."""
    if model.terms.n_models != study.n_models or not len(model.lambdas):
        raise InputError(
            f"--warm-start has the classes {model.classes.tolist()} and {len(model.lambdas)} lambdas, so it "
            "cannot start this fit. Leave it out."
        )
    features = model.features
    columns, swapped, _ = _find_again(model, data)
    guesses = {}
    for index in indices:
        distance = np.abs(np.log(model.lambdas / lambdas[index]))
        if distance.min() > 0.25:
            continue
        for at, coef in enumerate(model.terms.coefs):
            row = coef[int(distance.argmin())]
            used = features.indices.searchsorted(row.indices)
            guess = Solution(lambdas[index], row.indices, np.where(swapped[used], -row.data, row.data), None)
            guess = guess.renumbered(columns[used])
            guesses.update({(problem, index): guess for problem in range(at, len(study.problems), study.n_models)})
    in_place = (columns == places_of(data, features.indices)).all()
    wanted = np.concatenate([columns, places_of(data, model.runners_up) if in_place else columns[:0]])
    wanted = wanted[wanted >= 0]
    return guesses, wanted[np.sort(np.unique(wanted, return_index=True)[1])]
