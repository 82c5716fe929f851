"""A message names keywords to a Python caller, and flags on the command line."""

import ast
import pickle
import re
from pathlib import Path

import numpy as np
import pytest

import slores_ooc as so
from slores_ooc.spelling import on_the_command_line, with_keywords

X = np.random.default_rng(0).normal(size=(40, 8))
Y = X[:, 0] > 0


@pytest.mark.parametrize(
    ("written", "read"),
    [
        ("--weights is 0", "sample_weight is 0"),
        ("use --missing mean, or --missing zero.", 'use missing="mean", or missing="zero".'),
        ("Add --cv, or a --split with val rows.", "Add `cv`, or a `split` with val rows."),
        ("drop --no-intercept.", "drop fit_intercept=False."),
        ("again with --overwrite --index-base 0.", "again with overwrite=True index_base=0."),
        ("--memory 1.5GB will do, above --tol 1e-06.", 'memory="1.5GB" will do, above tol=1e-06.'),
        ("use --drop 'a b' to leave it out", "use drop='a b' to leave it out"),
        ("the store's column '--label' or plink2 --keep", "the store's column '--label' or plink2 --keep"),
        ("runs/--label, --label.csv and --other", "runs/--label, --label.csv and --other"),
    ],
)
def test_flags_become_keywords_and_other_text_stays(written, read):
    assert with_keywords(written) == read


def test_an_error_from_another_process_is_spelled_for_its_reader():
    with pytest.raises(so.SloresError, match="l1_ratio must be") as caught:
        so.fit_path(X, Y, l1_ratio=2)
    with on_the_command_line():
        assert str(pickle.loads(pickle.dumps(caught.value))).startswith("--l1-ratio must be")


def test_the_reason_for_a_stop_names_the_keyword():
    with pytest.warns(so.SloresWarning, match="max_features=1"):
        assert so.fit_path(X, Y, max_features=1).stopped.endswith("max_features=1")


def test_no_message_of_the_library_keeps_a_flag_of_ours():
    package = Path(so.__file__).parent
    only_for_commands = ("cli", "comparison", "demo.py", "spelling.py", "option.py")
    of_other_programs = {"--merge-par", "--new-id-max-allele-len", "--set-all-var-ids", "--memory-limit", "--resources"}
    left = set()
    for file in package.rglob("*.py"):
        if file.relative_to(package).parts[0] not in only_for_commands:
            texts = [node.value for node in ast.walk(ast.parse(file.read_text())) if isinstance(node, ast.Constant)]
            for text in (with_keywords(text) for text in texts if isinstance(text, str)):
                left.update(re.findall(r"(?<![\w-])--[a-z][\w-]*", re.sub(r"`[^`]*`|plink2? --\S+", "", text)))
    assert left == of_other_programs
