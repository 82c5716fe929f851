#!/usr/bin/env python3
"""Fit seeded cases that cross every option, and judge each model with independent code. Exits with 1 on any finding."""

import argparse
import multiprocessing
import sys
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from tests.campaign.as_if_large import try_seed_as_if_large
from tests.campaign.cases import draw
from tests.campaign.options import OPTIONS, choose
from tests.campaign.referee import KINDS
from tests.campaign.trial import try_seed

COUNTS = {
    "models": "models judged",
    "tied models": "of those, with groups or the multinomial loss",
    "discards": "discards judged",
    "folds": "fold deviances judged",
    "folds not unique": "fold deviances too free to judge",
    "unsettled": "solves that the referee did not settle",
    "rounds": "rounds",
    "fits with several rounds": "fits with several rounds",
    "evictions": "evictions",
    "fits with evictions": "fits with evictions",
    "budget stops": "budget stops",
}


def verdicts(trial, seeds, processes):
    if processes == 1:
        yield from map(trial, seeds)
        return
    with ProcessPoolExecutor(processes, multiprocessing.get_context("spawn")) as pool:
        yield from pool.map(trial, seeds)


def print_coverage(seeds):
    chosen = [choose(seed) for seed in seeds]
    print("\nCases by option")
    for name, values in OPTIONS.items():
        seen = Counter(one[name] for one in chosen)
        print(f"  {name:<18}" + ", ".join(f"{value}: {seen[value]}" for value in values))


def print_totals(counts, findings, cases):
    print("\nWork")
    for key, title in COUNTS.items():
        print(f"  {counts[key]:>9,}  {title}")
    print("\nFindings, and the cases that have them")
    for kind in KINDS:
        print(f"  {findings[kind]:>9,} {cases[kind]:>6,}  {kind}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=5000, help="how many seeds to try")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--processes", type=int, default=2)
    parser.add_argument("--seed", type=int, help="describe and replay this one case")
    parser.add_argument("--as-if-large", action="store_true", help="use the methods meant for large data")
    given = parser.parse_args()
    if given.cases < 1 or given.processes < 1 or min(given.first, given.seed or 0) < 0:
        parser.error("--cases and --processes must be positive, and seeds must not be negative")
    replay = given.seed is not None
    seeds = [given.seed] if replay else range(given.first, given.first + given.cases)
    if replay:
        print(f"seed {given.seed}: {draw(given.seed).describe()}")

    trial = try_seed_as_if_large if given.as_if_large else try_seed
    began = time.perf_counter()
    counts, findings, cases = Counter(), Counter(), Counter()
    for seed, verdict in zip(seeds, verdicts(trial, seeds, 1 if replay else given.processes), strict=True):
        for kind, detail in verdict.findings:
            print(f"seed {seed}: {kind}: {detail}", flush=True)
        counts.update(verdict.counts)
        findings.update(finding.kind for finding in verdict.findings)
        cases.update({finding.kind for finding in verdict.findings})
    if not replay:
        print_coverage(seeds)
    print_totals(counts, findings, cases)
    print(f"\n{len(seeds):,} cases in {time.perf_counter() - began:.0f} s, {findings.total():,} findings")
    return int(findings.total() > 0)


if __name__ == "__main__":
    sys.exit(main())
