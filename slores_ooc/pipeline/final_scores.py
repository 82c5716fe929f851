"""Score the chosen model of a finished path on the val and test rows of its split."""

import time
from dataclasses import replace

import numpy as np

from slores_ooc.model.alignment import Alignment
from slores_ooc.model.evaluate import scores_at, with_baseline
from slores_ooc.model.fitted import used_weights
from slores_ooc.model.path import FittedPath
from slores_ooc.model.predict import Scoring
from slores_ooc.pipeline.study import Study
from slores_ooc.scan.data import places_of
from slores_ooc.scan.resources import Resources
from slores_ooc.schema.features import Match


def with_final_scores(path: FittedPath, study: Study, resources: Resources) -> FittedPath:
    if not (study.val or study.test) or not len(path.lambdas):
        return path
    began = time.perf_counter()
    position = path.chosen_index
    problem = study.problems[0]
    both, positions = with_baseline(path, position)
    columns = places_of(study.data, path.features.indices[used_weights(both, positions)[0]])
    found = Alignment(Match.plain(columns), np.zeros(len(columns), bool))
    scoring = Scoring(both, positions, study.data, found, resources)
    covariates = np.empty((0, len(problem.sign))) if problem.unpenalised is None else problem.unpenalised
    predictors = scoring.predictors(covariates[: len(study.covariate_names)], problem.offset)
    val, test = (
        part and scores_at(path, position, predictors[part.rows], study.targets.codes[part.rows], part.weights, name)
        for part, name in ((study.val, "the val rows"), (study.test, "the test rows"))
    )
    spent = {"seconds": time.perf_counter() - began, "bytes": scoring.bytes_read}
    record = path.record | {kind: path.record[kind] | {"evaluate": amount} for kind, amount in spent.items()}
    bytes_read = path.bytes_read + scoring.bytes_read
    return replace(path, validation_scores=val, test_scores=test, record=record, bytes_read=bytes_read)
