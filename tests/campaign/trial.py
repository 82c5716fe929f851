"""One case from start to end: draw it, fit it, judge it."""

import tempfile
import traceback
from pathlib import Path

from threadpoolctl import ThreadpoolController

from tests.campaign.cases import draw
from tests.campaign.product import runs
from tests.campaign.referee import Referee

#: Finding the libraries takes milliseconds, so it is done once.
_LIBRARIES = ThreadpoolController()


def try_seed(seed):
    return try_case(draw(seed))


def try_case(case):
    referee = Referee(case)
    verdict = referee.verdict
    finished = []
    with tempfile.TemporaryDirectory() as folder:
        try:
            for run in runs(case, Path(folder)):
                finished.append(run)
        except Exception as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            verdict.find("error", f"{error!r} at {Path(place.filename).name}:{place.lineno}")
    for run in finished:
        with _LIBRARIES.limit(limits=1):  # threads only slow matrices this small
            referee.judge(run)
        verdict.counts["rounds"] += run.path.record["rounds"]
        verdict.counts["evictions"] += run.path.record["evictions"]
        verdict.counts["fits with several rounds"] += run.path.record["rounds"] > 1
        verdict.counts["fits with evictions"] += run.path.record["evictions"] > 0
        verdict.counts["budget stops"] += run.path.stopped is not None
    for retry in finished[1:]:
        if retry.path.stopped:
            verdict.find("suggested budget too small", f"after {finished[0].memory} bytes: {retry.path.stopped}")
    return verdict
