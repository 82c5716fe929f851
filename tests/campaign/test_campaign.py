"""The quick slice of the campaign. `scripts/campaign.py --seed N` replays a case."""

from collections import Counter
from itertools import combinations, count, islice

import pytest

from tests.campaign.as_if_large import try_seed_as_if_large
from tests.campaign.cases import draw
from tests.campaign.options import OPTIONS, OTHER_DTYPES, QUICK_DTYPES, choose, plain_value
from tests.campaign.trial import try_seed

#: Enough to cross the options in pairs, in batches that pytest can spread over several cores.
N_CASES, N_BATCHES = 150, 3
SEEDS = list(islice((seed for seed in count() if choose(seed)["dtype"] in QUICK_DTYPES), N_CASES))


@pytest.mark.parametrize("batch", range(N_BATCHES))
def test_the_referee_finds_nothing(batch):
    counts, findings = Counter(), []
    for seed in SEEDS[batch::N_BATCHES]:
        verdict = try_seed(seed)
        counts += verdict.counts
        findings += [f"seed {seed}: {kind}: {detail}" for kind, detail in verdict.findings]
        findings += [f"seed {seed} is {draw(seed).describe()}"] * bool(verdict.findings)
    # Silence means little unless the fits went out of core and the referee reached its own answers.
    assert counts["fits with several rounds"] >= 5 and counts["fits with evictions"] >= 5
    assert counts["folds"] > 0 and counts["tied models"] > 0 and counts["discards"] > 0
    assert counts["unsettled"] < 0.05 * counts["models"]
    assert not findings, "\n".join(findings)


def test_the_methods_for_large_data_pass_too():
    findings = {seed: try_seed_as_if_large(seed).findings for seed in SEEDS[::N_BATCHES]}
    assert not any(findings.values()), {seed: found for seed, found in findings.items() if found}


def test_the_slice_has_every_value_of_every_option():
    chosen = [choose(seed) for seed in SEEDS]
    for name, values in OPTIONS.items():
        assert {one[name] for one in chosen} == set(values) - set(OTHER_DTYPES), name


def test_the_slice_crosses_the_options_of_the_model_in_pairs():
    names = (
        *("form", "dtype", "append", "missing", "classes", "weights", "class_weight", "offset", "covariates"),
        *("factors", "l1_ratio", "fit_intercept", "standardize", "folds", "warm_start", "budget", "feature_groups"),
    )
    crossed = set()
    for chosen in map(choose, SEEDS):
        crossed.update(combinations([name for name in names if chosen[name] != plain_value(name)], 2))
    assert crossed == set(combinations(names, 2))


def test_covariates_that_barely_separate_a_class_do_not_understate_the_gap():
    assert {finding.kind for finding in try_seed(1132).findings} <= {"uncertified"}


@pytest.mark.parametrize("seed", [143, 1593])
def test_covariates_that_leave_next_to_no_loss(seed):
    assert not try_seed(seed).findings


@pytest.mark.parametrize("seed", [3272, 4493])
def test_a_timestamp_that_covariates_nearly_explain_is_certified(seed):
    assert draw(seed).chosen["timestamp"] and not try_seed(seed).findings
