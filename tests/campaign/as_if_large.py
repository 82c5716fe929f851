"""Make small cases take the roads that only pay on large data, so that the referee can judge those too."""

import math
from contextlib import ExitStack, contextmanager
from unittest.mock import patch

from tests.campaign.trial import try_seed

THRESHOLDS = {
    "blocks.by_rows._TALL": 0,
    "blocks.by_rows._STRIP": 16,
    "blocks.by_rows._LEAST_ENTRIES": 3,
    "certify.certificate._PROBE_COST": 0,
    "pipeline.working._WORTH_SCOUTING": -math.inf,
    "solver.newton.WORTH_PASSES": 0,
    "solver.path._WORTH_COMPILING": 0,
    "solver.steps.choice.WORTH_PASSES": 0,
    "solver.steps.choice._WORTH_PLAIN_PASSES": 0,
    "solver.steps.joint.PRODUCT_OVERHEAD": 0,
    "solver.steps.joint._MATRIX_SPEED": 0.01,
    "blocks.wide._REGISTER_COST": 0,
    "blocks.wide._DECODING_COST": 0,
    "certify.pooled._VALUES": 200,
    "pipeline.origins._MOST_VALUES": 16,
    "solver.steps.metric._ENTRIES_PER_CELL": 2,
}


@contextmanager
def as_if_large():
    with ExitStack() as stack:
        for name, value in THRESHOLDS.items():
            stack.enter_context(patch(f"slores_ooc.{name}", value))
        yield


def try_seed_as_if_large(seed):
    with as_if_large():
        return try_seed(seed)
