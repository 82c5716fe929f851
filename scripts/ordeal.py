#!/usr/bin/env python3
"""Seeded kills and corruptions across ingest, append, compact and fit. Exits with 1 if a store or a model is wrong."""

import argparse
import logging
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from tests.ordeal import endure


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=1000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    given = parser.parse_args()
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as folder:
        outcomes = endure(folder, range(given.first, given.first + given.trials))
    for outcome, count in sorted(outcomes.items()):
        print(f"{count:6} {outcome}")
    sys.exit("WRONG" in outcomes)


if __name__ == "__main__":
    main()
